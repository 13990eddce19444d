"""Apnoeas and hypopnoeas, from airflow, belts and oxygen together."""
