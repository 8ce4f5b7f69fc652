/* Starts a bare Cortex-M4, runs SELF_TEST on a STATE, and reports through semihosting. */
#include <stdio.h>
#include <unistd.h>

#define WATCHED_WORDS 65536
#define UNTOUCHED 0xDEADBEEFul

extern char stack_top;
void initialise_monitor_handles(void);

static STATE state;

__attribute__((noinline)) static int tested(void)
{
    volatile unsigned long *top, *word;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (word = top - WATCHED_WORDS; word < top; word++)
        *word = UNTOUCHED;
    const int wrong = SELF_TEST(&state);
    for (word = top - WATCHED_WORDS; word < top && *word == UNTOUCHED; word++)
        ;
    initialise_monitor_handles();
    printf("RAM: %u bytes of state, and %d of stack\n", sizeof state, 4 * (top - word));
    printf("Self-test on a Cortex-M4: %s, with %d outputs wrong\n", wrong ? "FAILED" : "passed", wrong);
    fflush(stdout);
    return wrong;
}

void on_reset(void)
{
    *(volatile unsigned long *)0xE000ED88 |= 0xFul << 20; /* switches the FPU on */
    __asm__ volatile("dsb\n isb");
    _exit(tested() != 0);
}

static void on_fault(void)
{
    _exit(2);
}

__attribute__((section(".vectors"), used)) static const void *const vectors[] = {
    &stack_top, (void *)on_reset, (void *)on_fault, (void *)on_fault,
};
