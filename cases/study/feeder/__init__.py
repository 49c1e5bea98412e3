"""Three-phase radial feeders: their types, their tables, and their import from OpenDSS."""
