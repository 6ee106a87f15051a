/* Runs a sketch on a simulated ATmega328P at 16 MHz, no faster than real time, with its UART on a pseudo-terminal.
 *
 *     avr_bench Detector.elf
 *
 * The first line printed is the port. Each line on standard input is an event, answered with "done" when it is over:
 *
 *     light MILLIVOLTS                      put this voltage on A0
 *     edges PERIOD_US MILLIVOLTS...         for each voltage, put it on A0, pulse D2, and wait for the period
 *     reset
 */
#define _POSIX_C_SOURCE 200809L
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <avr_adc.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#include "pty.h"

enum { CYCLES_PER_US = 16, SUPPLY_MV = 5000, PULSE_US = 5, STEP_US = 1000, TRIGGER_BIT = 2 };

static avr_t *avr;
static int port;
static bool uart_full;

static avr_irq_t *uart(int signal) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), signal); }

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused)
{
    uint8_t byte = (uint8_t)value;
    (void)unused;
    if (irq != uart(UART_IRQ_OUTPUT))
        uart_full = irq == uart(UART_IRQ_OUT_XOFF);
    else if (write(port, &byte, 1) < 0)
        return; /* what nobody reads is lost, as on a wire */
}

static double wall_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e6 + now.tv_nsec * 1e-3;
}

static void run(unsigned long us)
{
    while (us) {
        unsigned long step_us = us < STEP_US ? us : STEP_US;
        avr_cycle_count_t end = avr->cycle + step_us * CYCLES_PER_US;
        double spare_us = wall_us() + step_us;
        uint8_t byte;
        while (!uart_full && read(port, &byte, 1) == 1)
            avr_raise_irq(uart(UART_IRQ_INPUT), byte);
        while (avr->cycle < end)
            if (avr_run(avr) >= cpu_Done) {
                fputs("the simulated AVR crashed\n", stderr);
                exit(1);
            }
        if ((spare_us -= wall_us()) > 100)
            nanosleep(&(struct timespec){0, (long)(spare_us * 1e3)}, NULL);
        us -= step_us;
    }
}

static void set_light(const char *millivolts)
{
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), (uint32_t)atol(millivolts));
}

static void set_trigger(bool high)
{
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), TRIGGER_BIT), high);
}

static void start(void)
{
    uint32_t flags = 0; /* no echo to the console, and no sleeping while the sketch polls */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    uart_full = false;
    run(5 * STEP_US);
    set_trigger(false);
}

static char *next_word(void) { return strtok(NULL, " \n"); }

static void take_event(char *line)
{
    const char *event = strtok(line, " \n"), *word = next_word();
    if (event && word && !strcmp(event, "light")) {
        set_light(word);
    } else if (event && word && !strcmp(event, "edges") && atol(word) > PULSE_US) {
        unsigned long period_us = (unsigned long)atol(word);
        while ((word = next_word())) {
            set_light(word);
            set_trigger(true);
            run(PULSE_US);
            set_trigger(false);
            run(period_us - PULSE_US);
        }
    } else if (event && !strcmp(event, "reset")) {
        avr_reset(avr);
        start();
    } else {
        fputs("an event is: light MILLIVOLTS | edges PERIOD_US MILLIVOLTS... | reset\n", stderr);
    }
    puts("done");
    fflush(stdout);
}

int main(int argc, char **argv)
{
    static elf_firmware_t firmware;
    struct pollfd events = {STDIN_FILENO, POLLIN, 0};
    char *line = NULL;
    size_t capacity = 0;
    int console = dup(STDOUT_FILENO);
    dup2(STDERR_FILENO, STDOUT_FILENO); /* simavr's remarks on loading must not come before the port's name */
    if (argc != 2 || elf_read_firmware(argv[1], &firmware) || !(avr = avr_make_mcu_by_name("atmega328p"))) {
        fputs("usage: avr_bench SKETCH.elf\n", stderr);
        return 1;
    }
    avr_init(avr);
    firmware.frequency = CYCLES_PER_US * 1000000;
    firmware.vcc = firmware.avcc = firmware.aref = SUPPLY_MV;
    avr_load_firmware(avr, &firmware);
    fflush(stdout);
    dup2(console, STDOUT_FILENO);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_uart, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XON), on_uart, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), on_uart, NULL);
    port = open_pty();
    setvbuf(stdin, NULL, _IONBF, 0); /* a line held in a buffer would be hidden from poll */
    for (start();; run(STEP_US)) {
        if (poll(&events, 1, 0) <= 0)
            continue;
        if (getline(&line, &capacity, stdin) < 0)
            return 0;
        take_event(line);
    }
}
