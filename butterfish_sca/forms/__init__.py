"""The functional forms that a run file can name: a folder for each kind, and a file for each form.

They stand below the readers and the run file, which take the forms' names and parameters from here.
CONTRIBUTING.md walks through adding one.
"""
