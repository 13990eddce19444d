"""Many recordings, and the group's results. docs/study.md describes them."""
