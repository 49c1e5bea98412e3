"""A multi-period nonlinear program as a sum of terms. Nothing here knows of power systems."""
