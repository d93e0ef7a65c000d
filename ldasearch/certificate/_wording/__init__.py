"""Say what a certificate means, for a reader without statistics.

The printed summary and the HTML report both take their sentences from here.
"""
