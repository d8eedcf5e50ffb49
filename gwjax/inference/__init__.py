"""From a study to a fit, by NUTS or by maximum likelihood."""
