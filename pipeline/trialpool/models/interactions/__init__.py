"""The examination of a modifier, whether in two stages or in one."""
