"""Look closely at a result: a curtain, sections, a profile, and what `assess` measures."""
