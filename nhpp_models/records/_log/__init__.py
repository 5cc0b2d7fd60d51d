"""From a dated log and a register to start/stop rows."""
