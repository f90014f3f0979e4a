/* Starts QEMU's mps2-an386 board, a Cortex-M4, and counts instructions with its timer. */
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004)
#define TIMER_RELOAD REGISTER(0x40000008)
#define NANOSECONDS_PER_TICK 40u /* at 25 MHz */

extern char __stack[];
void _start(void);

uint32_t instructions(void)
{
    return ~TIMER_VALUE * NANOSECONDS_PER_TICK;
}

static void reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20; /* the floating-point unit */
    TIMER_RELOAD = TIMER_VALUE = UINT32_MAX;
    TIMER_CONTROL = 1;
    _start();
}

__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*reset)(void);
} vectors = {__stack, reset};
