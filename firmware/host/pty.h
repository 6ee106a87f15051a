/* The pseudo-terminal that stands for a board's serial port. */
#ifndef PTY_H
#define PTY_H

/* Returns the board's side, which never blocks, having printed the name of the host's side. Exits on failure. */
int open_pty(void);

#endif
