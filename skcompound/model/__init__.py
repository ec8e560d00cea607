"""Preparing the values, learning their noise, and checking the fit."""
