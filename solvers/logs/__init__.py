"""Logs, whose members each keep their own clock, as devices or patients do.

Their tensor of members x all times is nearly empty, and is never built. Their rows are laid end to
end and filled as one table, so that time and memory grow with the rows.
"""
