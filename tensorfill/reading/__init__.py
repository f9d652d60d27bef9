"""What data mean, whether a file or a frame holds them: modes, labels, gaps and doubts."""
