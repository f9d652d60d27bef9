"""Models for tables: rows of times or samples, and columns of variables.

They all work on arrays of members x rows x columns. Members, such as the countries of a panel,
share their parameters. Each model predicts a gap from the observations, and an observed cell from
all the others, so that one model can go on with what another leaves unexplained.
"""
