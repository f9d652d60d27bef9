"""What a MAT file holds, in either version."""
