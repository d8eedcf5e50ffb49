"""Whether open clusters are over, and how many more cases they will have.

`situation` turns a study into clusters and draws of their transmission. One of two methods then gives each cluster's
`Outlook`: `infectors` uses every onset date and link, and `recent` serves missed cases and any PGF. `further`
simulates the cases to come, and `result` sums them up.
"""
