"""Arrays, compiling, threads, memory and typed options: what every other folder stands on."""
