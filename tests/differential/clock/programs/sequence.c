/* Plays the steps that generate.py has written, which come on standard input. */
#include "cases.h"

static int timers[4], timerfds[2];
static const int SIGNALS[] = {SIGUSR2, SIGUSR2, 40, 40};

static void prepare(void) {
    prepare_waits();
    for (int at = 0; at < 4; at++) {
        block(SIGNALS[at]);
        timers[at] = make_timer(at % 2 ? CLOCK_REALTIME : CLOCK_MONOTONIC, SIGEV_SIGNAL, SIGNALS[at], at);
    }
}

/* A timer that is due is waited for, so that the order of the signals is certain. */
static void set_timer(long set, long get, int timer, long value, long interval) {
    struct itimerspec setting = {spec(interval), spec(value)}, old;
    printf("set: %s", outcome(syscall(set, timer, 0, &setting, &old)));
    printf(", was %s, %s\n", roughly(old.it_value), roughly(old.it_interval));
    while (value && value < SECOND && !setting.it_value.tv_sec && setting.it_value.tv_nsec)
        nap(SHORT), syscall(get, timer, &setting);
}

static void *keep_sleeping(void *length) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    for (;;) nap((long)length);
}

static char **play(char **line);
static void *play_in_thread(void *line) {
    sigset_t alarm = only(SIGALRM);
    pthread_sigmask(SIG_UNBLOCK, &alarm, NULL);
    return play(line);
}

static char **past_end(char **line) {
    for (int depth = 1; depth; line++) depth += !!strchr(*line, '{') - (**line == '}');
    return line;
}

static char **play(char **line) {
    while (*line && **line != '}') {
        char step[20];
        long a = 0, b = 0, c = 0, d = 0, ticks = 0;
        pthread_t thread;
        sigset_t alarm = only(SIGALRM), before;
        sscanf(*line++, "%19s %ld %ld %ld %ld", step, &a, &b, &c, &d);
        if (!strcmp(step, "wait")) play_wait(&waits[a % wait_count], b, c, d);
        if (!strcmp(step, "compute")) compute(a);
        if (!strcmp(step, "timer")) set_timer(SYS_timer_settime, SYS_timer_gettime, timers[a], b, c);
        if (!strcmp(step, "timerfd")) set_timer(SYS_timerfd_settime, SYS_timerfd_gettime, timerfds[a], b, c);
        if (!strcmp(step, "kill")) kill(getpid(), SIGNALS[a]);
        if (!strcmp(step, "take")) take_signals(SIGNALS[a], b);
        if (!strcmp(step, "ticks")) read(timerfds[a], &ticks, 8), printf("%ld ticks\n", ticks);
        if (!strcmp(step, "sleeper")) {
            pthread_sigmask(SIG_BLOCK, &alarm, &before);
            pthread_create(&thread, NULL, keep_sleeping, (void *)a);
            pthread_sigmask(SIG_SETMASK, &before, NULL);
        }
        if (!strcmp(step, "thread{")) {
            pthread_sigmask(SIG_BLOCK, &alarm, &before);
            pthread_create(&thread, NULL, play_in_thread, line);
            pthread_join(thread, NULL);
            pthread_sigmask(SIG_SETMASK, &before, NULL);
            line = past_end(line);
        }
        if (!strcmp(step, "fork{")) {
            int status;
            if (!fork()) prepare(), play(line), exit(0);
            wait(&status);
            printf("child: %d\n", status);
            line = past_end(line);
        }
    }
    return line;
}

CASE(sequence) {
    static char *lines[1000];
    for (int at = 0; getline(lines + at, &(size_t){0}, stdin) > 0 || (lines[at] = NULL);) at++;
    EACH(fd, timerfds) *fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK);
    prepare();
    play(lines);
}
