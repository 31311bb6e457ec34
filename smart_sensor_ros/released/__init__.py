"""The stages of release 1's star finder and solver, for programs that call them one by one.

moved.py gives each module here its released path under `stars`. Nothing in the package uses them.
"""
