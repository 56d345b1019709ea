"""Time responses: by inversion of the transform, or by stepping."""
