/* The timers: alarm and setitimer, those of timer_create, and timerfds. */
#include "cases.h"

#include <string.h>
#include <sys/utsname.h>

static const struct itimerspec OFF, PAST = {{0}, {0, 1}}, FAR = {{1200}, {600}};

int make_timer(clockid_t clock, int notify, int signal, long value) {
    struct sigevent event = {.sigev_value.sival_ptr = (void *)value, signal, notify};
    int timer = -1;
    event._sigev_un._tid = gettid();
    syscall(SYS_timer_create, clock, &event, &timer);
    return timer;
}

static void show_signal(int signal, int code, long value, int overruns) {
    printf("signal %d, code %d, value %ld, overruns %d\n", signal, code, value, overruns);
}

static void show_siginfo(int signal, siginfo_t *about, void *context) {
    show_signal(signal, about->si_code, (long)about->si_ptr, about->si_overrun);
    if (about->si_code != SI_TIMER) printf("from %d\n", about->si_pid == getpid() ? -1 : about->si_pid);
}

void take_signals(int signal, enum way way) {
    sigset_t set = only(signal);
    if (way == SIGWAIT) {
        siginfo_t about;
        while (syscall(SYS_rt_sigtimedwait, &set, &about, &OFF, 8) > 0) show_siginfo(signal, &about, NULL);
    } else if (way == HANDLER) {
        sigaction(signal, &(struct sigaction){.sa_sigaction = show_siginfo, .sa_flags = SA_SIGINFO}, NULL);
        pthread_sigmask(SIG_UNBLOCK, &set, NULL);
        block(signal);
    } else {
        struct signalfd_siginfo about;
        int fd = signalfd(-1, &set, SFD_NONBLOCK);
        while (read(fd, &about, sizeof about) > 0)
            show_signal(about.ssi_signo, about.ssi_code, about.ssi_ptr, about.ssi_overrun);
        close(fd);
    }
}

static void await_signal(int signal) {
    sigset_t pending;
    for (int tries = 0; tries < 5000 && (sigpending(&pending), !sigismember(&pending, signal)); tries++) nap(MS);
}

/* The three kinds of timer behind one pair of calls. */
enum kind { ITIMER, POSIX, TIMERFD };
static const char *const KINDS[] = {"itimer", "posix", "timerfd"};

static int make(enum kind kind) {
    block(SIGALRM);
    if (kind == TIMERFD) return timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK);
    return kind == POSIX ? make_timer(CLOCK_MONOTONIC, SIGEV_SIGNAL, SIGALRM, 1) : ITIMER_REAL;
}

static const char *set(enum kind kind, int timer, int flags, const void *new, void *old) {
    if (kind == ITIMER) return CALL(setitimer, timer, new, old);
    return outcome(syscall(kind == POSIX ? SYS_timer_settime : SYS_timerfd_settime, timer, flags, new, old));
}

static const char *get(enum kind kind, int timer, void *setting) {
    long numbers[] = {SYS_getitimer, SYS_timer_gettime, SYS_timerfd_gettime};
    return outcome(syscall(numbers[kind], timer, setting));
}

static void show(const char *result, const struct itimerspec *setting) {
    printf(" %s (%s, then each %s)", result, roughly(setting->it_value), roughly(setting->it_interval));
}

static void show_timer(enum kind kind, int timer) {
    struct itimerspec setting = {{-1}, {-1}};
    show(get(kind, timer, &setting), &setting);
    puts("");
}

CASE(timers_with_edge_values) {
    const struct itimerspec settings[] = {
        FAR, OFF, {{600}, {0}}, FAR, {{0}, {-1}}, {{-1}, {600}}, {{0}, {600, -1}}, {{0, SECOND}, {600}},
        {{-1}, {0}}, {{LONG_MAX, 999999}, {LONG_MAX, 999999}}, {{0}, {LONG_MAX / SECOND - 1}}, OFF,
    };
    for (enum kind kind = 0; kind < 3; kind++) {
        int timer = make(kind);
        EACH(setting, settings) {
            struct itimerspec old = {{-1}, {-1}};
            printf("%s, setting %d:", KINDS[kind], (int)(setting - settings));
            show(set(kind, timer, 0, setting, &old), &old);
            show_timer(kind, timer);
        }
    }
}

CASE(timers_with_bad_arguments) {
    for (enum kind kind = 0; kind < 3; kind++) {
        int timer = make(kind);
        struct itimerspec room;
        struct { int timer, flags; const void *new; void *old; } tries[] = {
            {timer, 0, &FAR, BAD_ADDRESS}, {timer, 0, BAD_ADDRESS}, {timer, 0, NULL},
            {timer, 0x100, &FAR},          {999, 0, &FAR},          {-1, 0, &FAR},
            {timer, 0, &OFF, read_only(&FAR, sizeof FAR)},
        };
        EACH(try, tries) {
            printf("%s, try %d: %s", KINDS[kind], (int)(try - tries),
                   set(kind, try->timer, try->flags, try->new, try->old));
            show_timer(kind, timer);
        }
        printf("%s %s\n", get(kind, timer, BAD_ADDRESS), get(kind, 999, &room));
    }
    printf("%s %s\n", set(TIMERFD, 1, 0, &FAR, NULL), CALL(timer_getoverrun, 999));
}

CASE(timers_set_to_a_date) {
    clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME};
    block(SIGUSR1);
    while (now(CLOCK_MONOTONIC) <= 16 * SECOND) nap(SECOND); /* a guest may have just booted */
    EACH(clock, clocks) for (enum kind kind = POSIX; kind < 3; kind++) {
        int timer = kind == POSIX ? make_timer(*clock, SIGEV_SIGNAL, SIGUSR1, 1) : timerfd_create(*clock, 0);
        long ticks = 0;
        set(kind, timer, TIMER_ABSTIME, &(struct itimerspec){{0}, spec(now(*clock) + LONG)}, NULL);
        show_timer(kind, timer);
        /* It has been due five times already. */
        set(kind, timer, TIMER_ABSTIME, &(struct itimerspec){spec(SECOND * 4), spec(now(*clock) - 16 * SECOND)}, NULL);
        if (kind == POSIX) await_signal(SIGUSR1), take_signals(SIGUSR1, SIGWAIT);
        else read(timer, &ticks, 8);
        printf("%s: %s\n", KINDS[kind], kind == POSIX ? CALL(timer_getoverrun, timer) : outcome(ticks));
        set(kind, timer, 0, &OFF, NULL);
        if (kind == POSIX) printf("after it is set again: %s\n", CALL(timer_getoverrun, timer));
    }
}

static void three_timers_on(int signal) {
    block(signal);
    for (enum way way = 0; way < 3; way++) {
        if (way == SIGWAIT) kill(getpid(), signal);
        for (long value = 1; value <= 3; value++) {
            set(POSIX, make_timer(CLOCK_MONOTONIC, SIGEV_SIGNAL, signal, value), TIMER_ABSTIME, &PAST, NULL);
            nap(10 * MS);
        }
        take_signals(signal, way);
    }
}
CASE(three_timers_on_a_standard_signal) { three_timers_on(SIGUSR1); }
CASE(three_timers_on_a_realtime_signal) { three_timers_on(SIGRTMIN); }

CASE(the_siginfo_of_an_alarm) {
    block(SIGALRM);
    for (enum way way = 0; way < 3; way++) {
        set(ITIMER, ITIMER_REAL, 0, &(struct itimerval){{600}, {0, 1}}, NULL);
        await_signal(SIGALRM);
        show_timer(ITIMER, ITIMER_REAL); /* it starts again only when the signal is taken */
        take_signals(SIGALRM, way);
        show_timer(ITIMER, ITIMER_REAL);
    }
}

/* Overruns are counted when the signal is taken. */
CASE(overruns_of_a_blocked_signal) {
    sigset_t blocked = only(SIGRTMIN);
    block(SIGRTMIN);
    count_signal(SIGRTMIN, 0);
    for (enum way way = 0; way < 3; way++) {
        int timer = make_timer(CLOCK_MONOTONIC, SIGEV_THREAD_ID, SIGRTMIN, 1), overruns;
        int fd = way == SIGNALFD ? signalfd(-1, &blocked, 0) : -1;
        struct signalfd_siginfo about;
        set(POSIX, timer, 0, &(struct itimerspec){spec(2 * MS), spec(MS)}, NULL);
        nap(20 * MS);
        if (way == SIGWAIT) sigwaitinfo(&blocked, &last_signal);
        if (way == HANDLER) sigsuspend(&(sigset_t){0});
        if (way == SIGNALFD) read(fd, &about, sizeof about);
        overruns = way == SIGNALFD ? (int)about.ssi_overrun : last_signal.si_overrun;
        printf("way %d: enough %d, the same %d\n", way, overruns >= 8,
               overruns == syscall(SYS_timer_getoverrun, timer));
        syscall(SYS_timer_delete, timer);
        while (sigtimedwait(&blocked, NULL, &OFF.it_value) > 0) continue;
    }
}

/* Nobody takes what these send, so they cost the kernel nothing. */
CASE(quick_timers_that_nobody_heeds) {
    const struct itimerspec quick = {{0, 1}, {0, 1}};
    int fd = make(TIMERFD);
    long ticks;
    block(SIGUSR1);
    set(ITIMER, ITIMER_REAL, 0, &quick, NULL);
    set(POSIX, make_timer(CLOCK_MONOTONIC, SIGEV_SIGNAL, SIGUSR1, 1), 0, &quick, NULL);
    set(POSIX, make_timer(CLOCK_MONOTONIC, SIGEV_NONE, 0, 1), 0, &quick, NULL);
    set(TIMERFD, fd, 0, &quick, NULL);
    for (int round = 0; round < 2; round++) {
        nap(100 * MS);
        read(fd, &ticks, 8);
        printf("enough ticks: %d\n", ticks >= 99 * MS);
    }
}

CASE(a_timer_that_sends_nothing) {
    int timer = make_timer(CLOCK_REALTIME, SIGEV_NONE, 0, 0);
    const struct itimerspec settings[] = {FAR, {{600}, {0, 1}}, PAST};
    EACH(setting, settings) {
        set(POSIX, timer, 0, setting, NULL);
        nap(MS);
        show_timer(POSIX, timer);
    }
    puts(CALL(timer_getoverrun, timer));
    puts(CALL(timer_delete, timer));
    show_timer(POSIX, timer);
}

CASE(a_timer_whose_signal_is_ignored_at_first) {
    struct utsname kernel;
    uname(&kernel);
    if (strverscmp(kernel.release, "6.13") < 0) return; /* there such a timer stops for good */
    signal(SIGUSR1, SIG_IGN);
    set(POSIX, make_timer(CLOCK_MONOTONIC, SIGEV_SIGNAL, SIGUSR1, 1), 0, &(struct itimerspec){spec(MS), spec(MS)}, NULL);
    nap(5 * MS);
    block(SIGUSR1);
    nap(5 * MS);
    signal(SIGUSR1, SIG_IGN); /* this throws the pending signal away */
    count_signal(SIGUSR1, 0);
    printf("%s\n", CALL(ppoll, NULL, 0, &(struct timespec){5}, &(sigset_t){0}, 8));
}

CASE(a_timer_on_processor_time) {
    block(SIGUSR1);
    set(POSIX, make_timer(CLOCK_PROCESS_CPUTIME_ID, SIGEV_SIGNAL, SIGUSR1, 5), 0, &PAST, NULL);
    compute(20 * MS);
    await_signal(SIGUSR1);
    take_signals(SIGUSR1, SIGWAIT);
}

CASE(alarm_rounds_what_is_left) {
    struct timeval times[] = {{0, 400000}, {600, 450000}, {600, 999000}};
    block(SIGALRM);
    EACH(time, times) {
        setitimer(ITIMER_REAL, &(struct itimerval){{5}, *time}, NULL);
        printf("%u", alarm(UINT_MAX));
        show_timer(ITIMER, ITIMER_REAL);
    }
}

CASE(timers_and_a_fork) {
    int timers[3];
    for (enum kind kind = 0; kind < 3; kind++) set(kind, timers[kind] = make(kind), 0, &FAR, NULL);
    if (!fork()) {
        for (enum kind kind = 0; kind < 3; kind++) show_timer(kind, timers[kind]);
        set(TIMERFD, timers[TIMERFD], 0, &(struct itimerspec){{600}, spec(SHORT)}, NULL);
        exit(0);
    }
    wait(NULL);
    puts(outcome(poll(&(struct pollfd){timers[TIMERFD], POLLIN}, 1, 5000)));
    for (enum kind kind = 0; kind < 3; kind++) show_timer(kind, timers[kind]);
}

CASE(setting_a_timerfd_drops_its_ticks) {
    int fd = make(TIMERFD);
    long ticks;
    set(TIMERFD, fd, 0, &PAST, NULL);
    puts(outcome(poll(&(struct pollfd){fd, POLLIN}, 1, 5000)));
    set(TIMERFD, fd, TFD_TIMER_CANCEL_ON_SET, &FAR, NULL);
    puts(outcome(read(fd, &ticks, 8)));
}

CASE(more_overruns_than_an_int_holds) {
    int timer = make_timer(CLOCK_REALTIME, SIGEV_SIGNAL, SIGUSR1, 1);
    sigset_t blocked = only(SIGUSR1);
    block(SIGUSR1);
    set(POSIX, timer, TIMER_ABSTIME, &(struct itimerspec){{0, 100 * MS}, {1}}, NULL);
    sigwaitinfo(&blocked, &last_signal);
    printf("%d %s\n", last_signal.si_overrun, CALL(timer_getoverrun, timer));
}

/* None of these calls waits, and none can set the date. */
CASE(odd_arguments_at_random) {
    long calls[] = {SYS_setitimer,     SYS_getitimer,        SYS_timer_settime,   SYS_timer_gettime,
                    SYS_clock_gettime, SYS_timer_getoverrun, SYS_timerfd_settime, SYS_timerfd_gettime,
                    SYS_gettimeofday,  SYS_sysinfo,          SYS_signalfd4};
    long fields[] = {0, 0, 0, 1, 1, 600, 999999, SECOND - 1, SECOND, -1, LONG_MAX, LONG_MAX / SECOND};
    long *memory = shared(8192), fd = dup2(make(TIMERFD), 7), high = 1L << 32;
    long numbers[] = {0, 0, 0, 1, 1, fd, fd, 8, -1, INT_MAX, high, high + fd, LONG_MIN};
    long addresses[] = {(long)memory, (long)memory, (long)(memory + 100), (long)(memory + 511), 0, 8, -1};
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    mprotect(memory + 512, 4096, PROT_NONE);
    make(POSIX), make_timer(CLOCK_REALTIME, SIGEV_THREAD_ID, SIGRTMIN, 0);
#define ANY(array) array[rand() % COUNT(array)]
    for (int turn = 0; turn < 1500; turn++) {
        long call = ANY(calls), arguments[4];
        int has_flags = call == SYS_timer_settime || call == SYS_timerfd_settime;
        int first_address = call == SYS_gettimeofday || call == SYS_sysinfo ? 0 : 1 + has_flags;
        for (int at = 0; at < 4; at++) {
            memory[at] = memory[100 + at] = ANY(fields);
            arguments[at] = at < first_address ? ANY(numbers) : ANY(addresses);
        }
        long result = syscall(call, arguments[0], arguments[1], arguments[2], arguments[3]);
        printf("turn %d, call %ld: %s\n", turn, call, outcome(result < 0 ? result : 0));
        if (turn % 100 == 0) nap(MS);
    }
}

CASE(a_timerfd_expires_in_transit) {
    int ends[2], fd = make(TIMERFD);
    long ticks = 0;
    struct { struct cmsghdr head; int fd; } rights = {{CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS}, fd};
    struct msghdr message = {.msg_control = &rights, .msg_controllen = sizeof rights};
    socketpair(AF_UNIX, SOCK_DGRAM, 0, ends);
    set(TIMERFD, fd, 0, &(struct itimerspec){{600}, spec(10 * SHORT)}, NULL);
    sendmsg(ends[0], &message, 0);
    close(fd);
    nap(30 * SHORT);
    recvmsg(ends[1], &message, 0);
    printf("%s", outcome(read(rights.fd, &ticks, 8)));
    printf(" %ld ", ticks);
    show_timer(TIMERFD, rights.fd);
}
