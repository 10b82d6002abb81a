"""Runs independent jobs on threads or on an executor, with the same answers as one after the other."""
