"""What lengthens a range or moves a station: orbits, troposphere, tides and antennas. Nothing here parses."""
