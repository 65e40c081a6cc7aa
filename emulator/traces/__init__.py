"""Message traces: recording, reading, exporting and explaining."""
