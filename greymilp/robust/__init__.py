"""Plans against an adversary: `decide`'s master and adversary, and pessimistic ties."""
