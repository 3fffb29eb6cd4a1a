"""ASAP3's penalised likelihood: its phases, lambdas, guesses and penalties. Nothing outside branches on it.

Its file format is in data/asap3.
"""
