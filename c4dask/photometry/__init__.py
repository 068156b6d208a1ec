"""What a catalogue says of its sources, whichever pipeline made it: passbands, measurements, and the cuts on them."""
