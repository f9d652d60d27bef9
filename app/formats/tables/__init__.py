"""Tables, whatever file they come in: finding the header, the labels and the values."""
