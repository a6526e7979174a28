"""Work out the moment that each row stands for.

`timeline` reads the times as they are written, with `dates`. Two modules judge what they leave
open: `sides`, whether a stamp starts or ends its interval, and `offsets`, which clock it is on.
`counters` and `changes` give them evidence, and `standard_time` moves a series to another clock.
"""
