"""A survey with no images: its completeness as a paper states it, and its noise as its catalogue shows it."""
