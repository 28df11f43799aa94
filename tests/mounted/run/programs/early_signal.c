/* How waits end when a handled signal comes just as they begin. Prints each call's outcomes.

   A signal that comes before the call proves nothing, so the handler sees where it came from. */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/sem.h>
#include <sys/syscall.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

enum { TRIES = 60 };
static volatile sig_atomic_t handled, in_call, on_main_thread, is_as_sent;
static timer_t timer;
static int idle, ready, semaphores;
static unsigned long context;
static char room[256];
static struct timespec limit = {0, 30000000};
static sigset_t nothing, alarm_only, user_only;

static void on_alarm(int number, siginfo_t *about, void *state) {
#ifdef __aarch64__
    unsigned *next = (void *)((ucontext_t *)state)->uc_mcontext.pc, call = 0xd4000001;
#else
    unsigned short *next = (void *)((ucontext_t *)state)->uc_mcontext.gregs[REG_RIP], call = 0x050f;
#endif
    in_call = next[-1] == call || next[0] == call;
    on_main_thread = gettid() == getpid();
    is_as_sent = about->si_code == SI_TIMER && about->si_value.sival_int == 7;
    handled = 1;
}

static long epoll(void) { return epoll_wait(idle, (void *)room, 1, 30); }
static long epoll_ready(void) { return epoll_wait(ready, (void *)room, 1, 30); }
static long pwait(void) { return syscall(SYS_epoll_pwait, idle, room, 1, 30, &nothing, 8); }
static long masked(void) { return syscall(SYS_epoll_pwait, idle, room, 1, 2, &alarm_only, 8); }
static long signals(void) { return syscall(SYS_rt_sigtimedwait, &user_only, 0, &limit, 8); }
static long events(void) { return syscall(SYS_io_getevents, context, 1, 1, room, &limit); }
static long lower(void) {
    return syscall(SYS_semtimedop, semaphores, &(struct sembuf){0, -1, 0}, 1, &limit);
}
static long lift(void) { return syscall(SYS_semop, semaphores, &(struct sembuf){1, 1, 0}, 1); }

static void try(const char *name, long (*call)(void), long expected) {
    int wrong = 0;
    for (int each = 0; each < TRIES; each++) {
        handled = 0;
        timer_settime(timer, 0, &(struct itimerspec){{0}, {0, 10000 + 1000 * each}}, 0);
        int was_early = handled;
        long result = call();
        result = result < 0 ? -errno : result;
        while (!handled) {}
        /* Even Linux lets a signal come between the look at `handled` and the call. */
        int counts = expected != -EINTR || (!was_early && in_call && on_main_thread);
        wrong += !is_as_sent || (counts && result != expected);
    }
    printf("%s %s\n", name, wrong > (expected == -EINTR ? 2 : 0) ? "wrong" : "right");
}

static void *rest(void *unused) {
    for (;;) pause();
}

int main(void) {
    pthread_t other;
    pthread_create(&other, 0, rest, 0);
    sigaction(SIGALRM, &(struct sigaction){.sa_sigaction = on_alarm,
                                           .sa_flags = SA_SIGINFO | SA_RESTART}, 0);
    timer_create(CLOCK_MONOTONIC, &(struct sigevent){{7}, SIGALRM, SIGEV_SIGNAL}, &timer);
    sigaddset(&alarm_only, SIGALRM), sigaddset(&user_only, SIGUSR1);
    idle = epoll_create1(0), ready = epoll_create1(0), semaphores = semget(IPC_PRIVATE, 2, 0600);
    epoll_ctl(ready, EPOLL_CTL_ADD, eventfd(1, 0), &(struct epoll_event){EPOLLIN});
    syscall(SYS_io_setup, 1, &context);
    try("epoll_wait", epoll, -EINTR);
    try("epoll_pwait", pwait, -EINTR);
    try("sigtimedwait", signals, -EINTR);
    try("io_getevents", events, -EINTR);
    try("semtimedop", lower, -EINTR);
    try("epoll_wait with an event", epoll_ready, 1);
    try("semop that need not wait", lift, 0);
    try("epoll_pwait that masks it", masked, 0);
    semctl(semaphores, 0, IPC_RMID);
}
