"""Beds and MQTT."""
