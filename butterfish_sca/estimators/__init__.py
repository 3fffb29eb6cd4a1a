"""Inputs that are made before a fit."""
