"""After the last draw: the audit, the certificate, and the replay of one."""
