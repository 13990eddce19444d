"""The short path from acquisition to the present phases and to triggers."""
