"""Each band's point-spread function: from a file, from the field's stars, or from a model of the camera."""
