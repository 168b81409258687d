"""Splitting nodes that do not fit in memory, with as few passes over the rows as possible.

The client guesses several levels of pivots from a weighted summary of the rows. For each guess it
poses a query; one pass answers them all, block by block; the merged aggregate proves the guess or
corrects it. The summary and the guesses affect only the number of passes, never the tree.
"""
