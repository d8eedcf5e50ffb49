"""From a study to a fit: its posterior (`posterior`), or the maximum of its likelihood (`maximum`).

Both begin by finding `modes` with the one optimiser (`optimize`). The posterior is then drawn by `nuts` or by
`independence` Metropolis-Hastings, and a maximum gets its intervals from `profile`. All compiled work goes through
`batch`, which shares rows among the devices, and `compile`, which keeps the code for the next run.
"""
