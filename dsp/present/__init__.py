"""The phases of breathing and of the heart at the present moment, and triggers at a chosen phase."""
