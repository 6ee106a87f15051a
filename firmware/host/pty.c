#define _XOPEN_SOURCE 600
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE
#include "pty.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>

int open_pty(void)
{
    struct termios mode;
    int ours = posix_openpt(O_RDWR | O_NOCTTY), theirs = -1;
    /* The host's side stays open here too, which keeps the pty alive from one client to the next. */
    if (ours >= 0 && !grantpt(ours) && !unlockpt(ours))
        theirs = open(ptsname(ours), O_RDWR | O_NOCTTY);
    if (theirs < 0 || tcgetattr(theirs, &mode)) {
        perror("cannot open a pseudo-terminal");
        exit(1);
    }
    cfmakeraw(&mode);
    tcsetattr(theirs, TCSANOW, &mode);
    fcntl(ours, F_SETFL, O_NONBLOCK);
    puts(ptsname(ours));
    fflush(stdout);
    return ours;
}
