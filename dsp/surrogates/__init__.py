"""Surrogate data, and the tests of Paluš and Hoyer."""
