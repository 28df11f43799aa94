/* Small cases that must print the same natively and under each clock.
 *
 * A case prints only what holds on a crowded machine too. So a wait is either short, and nothing
 * ends it, or long, and something does. Calls are made raw, since libc would choose others.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define US 1000L
#define MS 1000000L
#define SECOND 1000000000L
#define SHORT (3 * MS)
#define LONG (600 * SECOND)
#define COUNT(array) ((int)(sizeof array / sizeof *array))
#define EACH(name, array) for (__typeof__(&*array) name = array; name < array + COUNT(array); name++)
#define BAD_ADDRESS ((void *)8)

/* Defines a case. `program NAME` runs it, and `program` lists the names. */
#define CASE(name) \
    static void case_##name(void); \
    __attribute__((constructor)) static void add_##name(void) { add_case(#name, case_##name); } \
    static void case_##name(void)

void add_case(const char *name, void (*run)(void));
const char *outcome(long result); /* the number, or the name of errno */
#define CALL(name, ...) outcome(syscall(SYS_##name, __VA_ARGS__))

struct timespec spec(long nanoseconds);
long nanoseconds(struct timespec time);
long now(clockid_t clock);
const char *roughly(struct timespec time); /* to a tenth of LONG */
void nap(long nanoseconds);                /* whatever signals come */
void compute(long nanoseconds);            /* of this thread's processor time */
void *read_only(const void *data, size_t size);
void *shared(size_t size);

sigset_t only(int signal);
void block(int signal);
void count_signal(int signal, int flags); /* in `handled`, with its siginfo in `last_signal` */
extern volatile sig_atomic_t handled;
extern siginfo_t last_signal;

/* waits.c: each call that waits with a timeout. */
struct wait {
    const char *name;
    long (*call)(struct timespec *time); /* it may write the time left there */
    void (*satisfy)(void);               /* lets one call succeed; NULL if nothing can */
    int clock;                           /* of an absolute time, or RELATIVE */
    enum { TIMESPEC, NUMBER } form;      /* a NUMBER is not given to the kernel by a pointer */
    int restarts;                        /* 1 after a handler with SA_RESTART, 2 after any */
};
#define RELATIVE (-1)
enum agent { THREAD, CHILD };
enum event { NOTHING, SATISFY, HANDLED, RESTARTING, IGNORED, STOP, ALARM };
extern const struct wait waits[];
extern const int wait_count;
void prepare_waits(void);
/* Makes the wait while the agent causes the event, and prints what came of it. */
void play_wait(const struct wait *wait, enum event event, enum agent agent, long delay);

/* timers.c */
enum way { SIGWAIT, HANDLER, SIGNALFD };
int make_timer(clockid_t clock, int notify, int signal, long value);
void take_signals(int signal, enum way way); /* prints each that is pending */
