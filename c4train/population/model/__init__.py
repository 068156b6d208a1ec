"""What every model of a catalogue is made of: parameters, factors, components and systematics."""
