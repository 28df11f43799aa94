/* Each call that waits with a timeout, and each way in which it can end. */
#include "cases.h"
#include <linux/aio_abi.h>
#include <linux/futex.h>
#include <mqueue.h>
#include <sys/epoll.h>
#include <sys/sem.h>
#include <sys/un.h>

#define SYS_futex_wait_ 455
#define SIZE_U32 2
#define AWAITED (SIGRTMIN + 5)

static int pipe_ends[2], sockets[2], epoll, listener, empty_queue, full_queue, semaphores;
static pid_t waiter;
static uint32_t *word;
static aio_context_t ring;
static sigset_t wait_mask;
static int is_disturbed;
static char written[80]; /* what a call has written back, but for the time */

static int new_queue(void) {
    char name[40];
    sprintf(name, "/fusetty-test-%d", getpid());
    int queue = mq_open(name, O_RDWR | O_CREAT, 0600, &(struct mq_attr){0, 1, 1});
    mq_unlink(name);
    return queue;
}

static void remove_semaphores(void) {
    if (getpid() == waiter) semctl(semaphores, 0, IPC_RMID);
}

void prepare_waits(void) {
    waiter = getpid();
    pipe(pipe_ends);
    socketpair(AF_UNIX, SOCK_STREAM, 0, sockets);
    epoll_ctl(epoll = epoll_create1(0), EPOLL_CTL_ADD, pipe_ends[0], &(struct epoll_event){EPOLLIN});
    bind(listener = socket(AF_UNIX, SOCK_STREAM, 0), &(struct sockaddr){AF_UNIX}, sizeof(short));
    listen(listener, 1);
    empty_queue = new_queue();
    mq_send(full_queue = new_queue(), "", 1, 0);
    semaphores = semget(IPC_PRIVATE, 1, 0600);
    atexit(remove_semaphores);
    word = shared(2 * sizeof *word);
    ring = 0;
    block(AWAITED);
    wait_mask = only(AWAITED);
    sigaddset(&wait_mask, SIGHUP);
    sigaddset(&wait_mask, SIGUSR2), sigaddset(&wait_mask, 40); /* those of sequence.c's timers */
}

static int milliseconds(struct timespec *time) { return (nanoseconds(*time) + MS - 1) / MS; }
static struct timeval microseconds(struct timespec *time) {
    return (struct timeval){time->tv_sec, time->tv_nsec / US};
}

static void fill_pipe(void) { write(pipe_ends[1], "", 1); }
static long drained(long result) {
    if (result > 0) read(pipe_ends[0], &(char){0}, 1);
    return result;
}

static long slept(long result, struct timespec *left) {
    /* The kernel also writes it for a stop, and in a traced thread for an ignored signal. */
    if (result || !is_disturbed) sprintf(written, " left %s", roughly(*left));
    return result;
}
static long by_nanosleep(struct timespec *time) {
    struct timespec left = {-1};
    return slept(syscall(SYS_nanosleep, time, &left), &left);
}
#define SLEEP(name, clock, flags) \
    static long name(struct timespec *time) { \
        struct timespec left = {-1}; \
        return slept(syscall(SYS_clock_nanosleep, clock, flags, time, &left), &left); \
    }
SLEEP(sleep_for, CLOCK_REALTIME, 0)
SLEEP(sleep_until, CLOCK_MONOTONIC, TIMER_ABSTIME)
SLEEP(sleep_until_date, CLOCK_REALTIME, TIMER_ABSTIME)
SLEEP(sleep_until_boottime, CLOCK_BOOTTIME, TIMER_ABSTIME)
SLEEP(sleep_until_tai, CLOCK_TAI, TIMER_ABSTIME)

static long selected(long number, void *time) {
    fd_set sets[2] = {0};
    struct { sigset_t *mask; size_t size; } mask = {&wait_mask, 8};
    EACH(set, sets) FD_SET(pipe_ends[0], set), FD_SET(1000, set);
    long result = syscall(number, pipe_ends[0] + 1, sets, NULL, sets + 1, time, &mask);
    sprintf(written, " sets %d %d %d", FD_ISSET(pipe_ends[0], sets), FD_ISSET(pipe_ends[0], sets + 1),
            FD_ISSET(1000, sets));
    return drained(result);
}
static long by_pselect6(struct timespec *time) { return selected(SYS_pselect6, time); }

static long polled(long number, long time) {
    struct pollfd wanted[] = {{pipe_ends[0], POLLIN, -1}, {-1, POLLIN, -1}};
    long result = syscall(number, wanted, 2, time, &wait_mask, 8);
    sprintf(written, " revents %d %d", wanted[0].revents, wanted[1].revents);
    return drained(result);
}
static long by_ppoll(struct timespec *time) { return polled(SYS_ppoll, (long)time); }

static long epolled(long number, long time) {
    struct epoll_event event = {-1};
    long result = syscall(number, epoll, &event, 1, time, &wait_mask, 8);
    sprintf(written, " events %d", event.events);
    return drained(result);
}
static long by_epoll_pwait(struct timespec *time) { return epolled(SYS_epoll_pwait, milliseconds(time)); }
static long by_epoll_pwait2(struct timespec *time) { return epolled(SYS_epoll_pwait2, (long)time); }

#ifdef SYS_select
static long by_select(struct timespec *time) {
    struct timeval given = microseconds(time);
    long result = selected(SYS_select, &given);
    *time = (struct timespec){given.tv_sec, given.tv_usec * US};
    return result;
}
static long by_poll(struct timespec *time) { return polled(SYS_poll, milliseconds(time)); }
static long by_epoll_wait(struct timespec *time) { return epolled(SYS_epoll_wait, milliseconds(time)); }
#endif

static void wake_futex(void) {
    *word = 1;
    syscall(SYS_futex, word, FUTEX_WAKE, 1);
}
static long woken(long result) { /* the waker may have come first */
    if (result == -1 && errno == EAGAIN) result = 0;
    if (!result) *word = 0;
    return result;
}
#define FUTEX(name, command) \
    static long name(struct timespec *time) { \
        return woken(syscall(SYS_futex, word, command, 0, time, NULL, FUTEX_BITSET_MATCH_ANY)); \
    }
FUTEX(futex_for, FUTEX_WAIT)
FUTEX(futex_until, FUTEX_WAIT_BITSET)
FUTEX(futex_until_date, FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME)
static long by_futex_waitv(struct timespec *time) {
    struct futex_waitv one = {0, (uintptr_t)word, SIZE_U32};
    return woken(syscall(SYS_futex_waitv, &one, 1, 0, time, CLOCK_MONOTONIC));
}
static long by_futex_wait(struct timespec *time) {
    return woken(syscall(SYS_futex_wait_, word, 0L, 0xffffffffL, SIZE_U32, time, CLOCK_REALTIME));
}
static long locked(int command, struct timespec *time) {
    word[1] = getppid();
    return syscall(SYS_futex, word + 1, command, 0, time);
}
static long futex_lock_pi(struct timespec *time) { return locked(FUTEX_LOCK_PI, time); }
static long futex_lock_pi2(struct timespec *time) { return locked(FUTEX_LOCK_PI2, time); }

static void send_message(void) { mq_send(empty_queue, "", 1, 0); }
static void take_message(void) { mq_receive(full_queue, &(char){0}, 1, NULL); }
static long by_mq_timedreceive(struct timespec *time) {
    return syscall(SYS_mq_timedreceive, empty_queue, &(char){0}, 1, NULL, time);
}
static long by_mq_timedsend(struct timespec *time) {
    return syscall(SYS_mq_timedsend, full_queue, "", 1, 0, time);
}

static void send_awaited(void) { sigqueue(waiter, AWAITED, (union sigval){7}); }
static long by_sigtimedwait(struct timespec *time) {
    sigset_t set = only(AWAITED);
    siginfo_t about = {.si_code = 99};
    long result = syscall(SYS_rt_sigtimedwait, &set, &about, time, 8);
    sprintf(written, " code %d value %d", about.si_code, about.si_int);
    return result;
}

static void post(void) { semop(semaphores, &(struct sembuf){0, 1}, 1); }
static long by_semtimedop(struct timespec *time) {
    return syscall(SYS_semtimedop, semaphores, &(struct sembuf){0, -1}, 1, time);
}

static long got_events(long number, struct timespec *time) {
    struct { sigset_t *mask; size_t size; } mask = {&wait_mask, 8};
    if (!ring) syscall(SYS_io_setup, 1, &ring);
    return syscall(number, ring, 1, 1, &(struct io_event){0}, time, &mask);
}
static long by_io_getevents(struct timespec *time) { return got_events(SYS_io_getevents, time); }
static long by_io_pgetevents(struct timespec *time) { return got_events(SYS_io_pgetevents, time); }

static int limited(int fd, struct timespec *time) {
    struct timeval given = microseconds(time);
    given.tv_usec |= 1; /* 0 would mean for ever */
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &given, sizeof given);
    return fd;
}
static void fill_socket(void) { write(sockets[1], "", 1); }
static long by_read(struct timespec *time) { return read(limited(sockets[0], time), &(char){0}, 1); }
static long by_recv(struct timespec *time) { return recv(limited(sockets[0], time), &(char){0}, 1, 0); }
static long by_accept(struct timespec *time) { return accept(limited(listener, time), NULL, NULL); }

#define ROW(call, ...) {#call, call, __VA_ARGS__}
const struct wait waits[] = {
    ROW(by_nanosleep, NULL, RELATIVE),
    ROW(sleep_for, NULL, RELATIVE),
    ROW(sleep_until, NULL, CLOCK_MONOTONIC),
    ROW(sleep_until_date, NULL, CLOCK_REALTIME),
    ROW(sleep_until_boottime, NULL, CLOCK_BOOTTIME),
    ROW(sleep_until_tai, NULL, CLOCK_TAI),
    ROW(by_pselect6, fill_pipe, RELATIVE),
    ROW(by_ppoll, fill_pipe, RELATIVE),
    ROW(by_epoll_pwait, fill_pipe, RELATIVE, NUMBER),
    ROW(by_epoll_pwait2, fill_pipe, RELATIVE),
    ROW(futex_for, wake_futex, RELATIVE),
    ROW(futex_until, wake_futex, CLOCK_MONOTONIC),
    ROW(futex_until_date, wake_futex, CLOCK_REALTIME),
    ROW(by_futex_waitv, wake_futex, CLOCK_MONOTONIC, TIMESPEC, 1),
    ROW(by_futex_wait, wake_futex, CLOCK_REALTIME, TIMESPEC, 1),
    ROW(futex_lock_pi, NULL, CLOCK_REALTIME, TIMESPEC, 2),
    ROW(futex_lock_pi2, NULL, CLOCK_MONOTONIC, TIMESPEC, 2),
    ROW(by_mq_timedreceive, send_message, CLOCK_REALTIME, TIMESPEC, 1),
    ROW(by_mq_timedsend, take_message, CLOCK_REALTIME, TIMESPEC, 1),
    ROW(by_sigtimedwait, send_awaited, RELATIVE),
    ROW(by_semtimedop, post, RELATIVE),
    ROW(by_io_getevents, NULL, RELATIVE),
    ROW(by_io_pgetevents, NULL, RELATIVE),
    ROW(by_read, fill_socket, RELATIVE, NUMBER),
    ROW(by_recv, fill_socket, RELATIVE, NUMBER),
    ROW(by_accept, NULL, RELATIVE, NUMBER),
#ifdef SYS_select
    ROW(by_select, fill_pipe, RELATIVE, NUMBER),
    ROW(by_poll, fill_pipe, RELATIVE, NUMBER),
    ROW(by_epoll_wait, fill_pipe, RELATIVE, NUMBER),
#endif
};
const int wait_count = COUNT(waits);

struct plan {
    const struct wait *wait;
    enum event event;
    long delay;
    pid_t thread;
    int has_signals;
    volatile int is_over;
};

/* A signal may come before the wait has begun, so it is sent again until the wait is over. */
static void *act(void *given) {
    struct plan *plan = given;
    block(SIGALRM);
    nap(plan->delay);
    if (plan->event == SATISFY && plan->wait->satisfy) plan->wait->satisfy();
    for (int sent = 0; plan->has_signals && !plan->is_over && sent < 5000; sent++) {
        if (plan->event == STOP) kill(waiter, SIGSTOP), nap(MS), kill(waiter, SIGCONT);
        else tgkill(waiter, plan->thread, plan->event == IGNORED ? SIGURG : SIGUSR1);
        nap(2 * MS);
    }
    return NULL;
}

static void report(const struct wait *wait, const char *about, struct timespec *time) {
    sigset_t mask;
    *written = 0;
    const char *result = outcome(wait->call(time));
    int has_time = time && time != BAD_ADDRESS && wait->clock == RELATIVE;
    pthread_sigmask(SIG_BLOCK, NULL, &mask);
    printf("%s, %s: %s%s, time %s, mask %d\n", wait->name, about, result, written,
           has_time ? roughly(*time) : "-", sigismember(&mask, SIGHUP));
}

static struct timespec after(const struct wait *wait, long length) {
    return spec(length + (wait->clock == RELATIVE ? 0 : now(wait->clock)));
}

/* These end with EINTR after a stop, as signal(7) says. */
static int ends_on_stop(const struct wait *wait) {
    const char *parts[] = {"epoll", "sigtimed", "semtimed", "io_get", "read", "recv", "accept"};
    EACH(part, parts) if (strstr(wait->name, *part)) return 1;
    return 0;
}

void play_wait(const struct wait *wait, enum event event, enum agent agent, long delay) {
    const char *names[] = {"alone", "satisfied", "handled", "SA_RESTART", "ignored", "stopped", "alarm"};
    int is_ended = event == SATISFY ? !!wait->satisfy
                 : event == HANDLED || event == ALARM ? wait->restarts < 2
                 : event == RESTARTING ? !wait->restarts
                 : event == STOP && ends_on_stop(wait);
    long length = is_ended ? LONG : SHORT + delay, began = now(CLOCK_MONOTONIC);
    struct plan *plan = shared(sizeof *plan);
    *plan = (struct plan){wait, event, delay, gettid(), event > SATISFY && event < ALARM};
    pthread_t thread;
    pid_t child = 0;
    is_disturbed = 1;
    count_signal(SIGUSR1, event == RESTARTING ? SA_RESTART : 0);
    count_signal(SIGALRM, 0);
    if (event == ALARM) setitimer(ITIMER_REAL, &(struct itimerval){{0, 2000}, {0, 1 + delay / US}}, NULL);
    if (agent == THREAD && event != STOP) pthread_create(&thread, NULL, act, plan);
    else if (!(child = fork())) act(plan), _exit(0);

    struct timespec time = after(wait, length);
    report(wait, names[event], &time);
    /* A socket's timeout is counted in the kernel's ticks. Older kernels lack some of the calls. */
    if (!is_ended && wait->form == TIMESPEC && errno != ENOSYS && now(CLOCK_MONOTONIC) < began + length)
        printf("%s ended early\n", wait->name);
    plan->is_over = 1;
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    if (!child) pthread_join(thread, NULL);
    while (child && waitpid(child, NULL, 0) < 0) continue;
    munmap(plan, sizeof *plan);
}

static void play_all(enum event event, enum agent agent) {
    prepare_waits();
    EACH(wait, waits) play_wait(wait, event, agent, MS);
}
CASE(waits_run_out) { play_all(NOTHING, THREAD); }
CASE(waits_satisfied_by_a_thread) { play_all(SATISFY, THREAD); }
CASE(waits_satisfied_by_a_child) { play_all(SATISFY, CHILD); }
CASE(waits_and_a_handler) { play_all(HANDLED, CHILD); }
CASE(waits_and_a_restarting_handler) { play_all(RESTARTING, THREAD); }
CASE(waits_and_an_ignored_signal) { play_all(IGNORED, THREAD); }
CASE(waits_and_a_stop) { play_all(STOP, CHILD); }
CASE(waits_and_an_alarm) { play_all(ALARM, THREAD); }

CASE(waits_with_bad_times) {
    struct timespec times[] = {{0, 0}, {0, 1}, {0, -1}, {-1, 0}, {0, SECOND}, {LONG_MIN, 0}, {0, LONG_MAX}};
    char about[60];
    prepare_waits();
    EACH(wait, waits) {
        if (wait->form == NUMBER) continue;
        EACH(time, times) {
            /* AIO checks no time, and so would wait for most of these. */
            if (strstr(wait->name, "getevents") && time > times + 1) continue;
            sprintf(about, "{%ld, %ld}", time->tv_sec, time->tv_nsec);
            report(wait, about, &(struct timespec){time->tv_sec, time->tv_nsec});
        }
        struct timespec time = after(wait, SHORT);
        report(wait, "read-only", read_only(&time, sizeof time));
        report(wait, "bad address", BAD_ADDRESS);
    }
}

CASE(waits_with_huge_times) {
    struct timespec times[] = {{LONG_MAX, SECOND - 1}, {LONG_MAX / SECOND + 1}, {LONG_MAX / SECOND - 1}};
    prepare_waits();
    count_signal(SIGALRM, 0);
    EACH(wait, waits) EACH(time, times) {
        if (wait->form == NUMBER || wait->restarts == 2) continue;
        if (wait->satisfy) {
            wait->satisfy();
            report(wait, "huge, ready", &(struct timespec){time->tv_sec, time->tv_nsec});
        }
        setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL);
        report(wait, "huge, alarm", &(struct timespec){time->tv_sec, time->tv_nsec});
        setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    }
}

#ifdef SYS_select
CASE(select_with_odd_microseconds) {
    struct timeval times[] = {{LONG_MAX, 1000000}, {LONG_MAX, 999999}, {0, LONG_MAX}, {-1, 601000000},
                              {601, -1000000},     {1, -1},            {0, 600000000}};
    prepare_waits();
    fill_pipe();
    EACH(time, times) {
        fd_set set = {0};
        FD_SET(pipe_ends[0], &set);
        printf("{%ld, %ld}: ", time->tv_sec, time->tv_usec);
        printf("%s", CALL(select, pipe_ends[0] + 1, &set, NULL, NULL, time));
        printf(", %s\n", roughly((struct timespec){time->tv_sec, time->tv_usec * US}));
    }
}
#endif

static int table_size(void) {
    char line[100];
    int size = 0;
    FILE *status = fopen("/proc/self/status", "r");
    while (fgets(line, sizeof line, status)) sscanf(line, "FDSize: %d", &size);
    fclose(status);
    return size;
}

CASE(select_writes_no_more_than_the_table_has) {
    int counts[] = {0, 1, 64, 65, 1024, 20000, INT_MAX, -1};
    for (int grown = 0; grown < 2; grown++, dup2(1, 200)) EACH(count, counts) {
        struct { char set[128], beyond[4096]; } memory;
        struct timespec time = spec(MS);
        int cleared = 0;
        memset(&memory, 0xff, sizeof memory);
        memset(&memory, 0, table_size() / 8);
        printf("%d: %s", *count, CALL(pselect6, *count, &memory, NULL, NULL, &time, NULL));
        for (size_t at = 0; at < sizeof memory; at++) cleared += !((char *)&memory)[at];
        printf(", %d bytes beyond the table are clear\n", cleared - table_size() / 8);
    }
}

CASE(waits_that_cannot_write_back) {
    struct timespec time = spec(LONG);
    puts(CALL(pselect6, 1, read_only(&(fd_set){0}, 128), NULL, NULL, &(struct timespec){0, MS}, NULL));
    puts(CALL(nanosleep, &(struct timespec){0, MS}, BAD_ADDRESS));
    count_signal(SIGALRM, 0);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 2000}, {0, 2000}}, NULL);
    puts(CALL(nanosleep, &time, BAD_ADDRESS));
    puts(CALL(clock_nanosleep, CLOCK_MONOTONIC, 0, &time, BAD_ADDRESS));
    puts(CALL(ppoll, NULL, 0, read_only(&time, sizeof time), NULL, 8));
}

CASE(sleeps_on_each_clock) {
    for (int clock = -1; clock < 18; clock++)
        if (clock != CLOCK_PROCESS_CPUTIME_ID)
            printf("%d: %s\n", clock, CALL(clock_nanosleep, clock, 0, &(struct timespec){0, US}, NULL));
    puts(CALL(clock_nanosleep, CLOCK_MONOTONIC, ~TIMER_ABSTIME, &(struct timespec){0, US}, NULL));
    puts(CALL(nanosleep, NULL, NULL));
}

/* Linux itself writes there when it wakes a traced thread, so only a simulated sleep can hide it. */
CASE(simulated_sleep_and_an_ignored_signal) {
    struct timespec left = {7, 7};
    if (!fork()) nap(SHORT), exit(0);
    printf("%s", CALL(nanosleep, &(struct timespec){0, 10 * SHORT}, &left));
    printf(" %ld %ld\n", left.tv_sec, left.tv_nsec);
    if (!fork()) nap(SHORT), exit(0);
    puts(CALL(nanosleep, &(struct timespec){0, 10 * SHORT}, BAD_ADDRESS));
}

CASE(a_timeout_of_a_socket_outlasts_an_exec) {
    int ends[2];
    socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
    setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, 100000}, sizeof(struct timeval));
    dup2(ends[0], 0);
    long began = now(CLOCK_MONOTONIC);
    if (!fork()) execlp("sh", "sh", "-c", "read line 2>/dev/null", NULL);
    pid_t sleeper = fork();
    if (!sleeper) nap(LONG), exit(0);
    puts(wait(NULL) == sleeper ? "the sleep ended first" : "the read ended first");
    printf("%d\n", now(CLOCK_MONOTONIC) - began >= 90 * MS);
    kill(sleeper, SIGKILL);
}
