"""The correlators that have names, values or bins. Each is an `Observable` as a user writes one."""
