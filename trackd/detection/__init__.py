"""Each target's chance of being detected by a look. `detectability` is the one owner of that."""
