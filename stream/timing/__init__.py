"""From stamps on many clocks to sample times on one."""
