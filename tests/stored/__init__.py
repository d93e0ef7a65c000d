"""Files that releases wrote, from made-up rows. Add folders; never rewrite one."""
