"""Figures as plain data, and two ways to draw them. Nothing here knows of fish.

A figure is described once, as a `Sketch`. `pixels` draws it for files and the report, many times faster than
matplotlib lays one out; `editable` makes the matplotlib figure that users can change and save.
"""
