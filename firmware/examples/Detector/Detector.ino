// spcam's detector-only role on an Arduino Uno or Nano: one numbered sample for each trigger edge.
//
// Wire the photodiode's amplifier (0 to 5 V) to A0, the modulator's sync output to D2, and join the grounds.
// A reading is the mean of the conversions in one exposure, times 64: 0 to 65472.
#include <Arduino.h>
#include <spcam.h>
#include <util/atomic.h>

// Give each of your rigs its own identity: a capture resumes only where it matches.
const char IDENTITY[] = "arduino detector 1";
const unsigned long BAUD = 115200;
const uint8_t LIGHT_PIN = A0, TRIGGER_PIN = 2;
const int TRIGGER_EDGE = RISING;
// Conversions thrown away after each edge, while the mirrors and the amplifier settle.
const uint16_t SETTLE_CONVERSIONS = 1;

// A conversion takes 13 ticks of the ADC's clock, and one more passes before the next can start.
const double CONVERSION_US = 14 * 128 * 1e6 / F_CPU;
// With more, the sum times 64 would come close to overflowing.
const uint16_t MAX_CONVERSIONS = 32768;
// A sample is 5 bytes on the line, and about 8 with its share of a frame and a margin for repeats.
const double LINE_S = 8 * 10.0 / BAUD;
// Enough for the samples that come while two frames are being written. A power of two.
const uint8_t QUEUE = 32;
const uint8_t SLOTS = 2, SLOT_BYTES = 64;

struct Sample {
  uint16_t index;
  uint32_t sum;
};

static volatile Sample queue[QUEUE];
static volatile uint8_t queued, taken;  // both count on past QUEUE, and wrap together
static volatile uint32_t edges;
static volatile uint16_t conversions = 1, conversions_left;
static volatile bool armed;
static uint16_t reading;

// RAM keeps its contents over a reset and is arbitrary at power-up, so this differs at each boot.
static uint32_t boots __attribute__((section(".noinit")));
static uint8_t inbox[SPCAM_INBOX_BYTES(SLOTS, SLOT_BYTES)], outbox[640];
static spcam_board board;
static spcam core;

// Call with interrupts off. An edge that finds the ADC busy or the queue full is counted but not sampled.
static void expose(uint16_t index) {
  if (conversions_left || (uint8_t)(queued - taken) == QUEUE) return;
  queue[queued % QUEUE].index = index;
  queue[queued % QUEUE].sum = 0;
  conversions_left = SETTLE_CONVERSIONS + conversions;
  ADCSRA |= _BV(ADSC);
}

static void on_edge() {
  if (armed) expose(edges++);
}

ISR(ADC_vect) {
  uint16_t value = ADC;
  if (!conversions_left) return;
  if (--conversions_left < conversions) queue[queued % QUEUE].sum += value;
  if (conversions_left)
    ADCSRA |= _BV(ADSC);
  else
    queued++;
}

static const void *wait_trigger(uint16_t *index) {
  if (queued == taken) return NULL;
  *index = queue[taken % QUEUE].index;
  reading = (queue[taken % QUEUE].sum * 64 + conversions / 2) / conversions;
  taken++;
  return &reading;
}

static uint32_t arm(bool on) {
  uint32_t seen = 0;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    seen = edges;
    armed = false;
    conversions_left = 0;
  }
  while (ADCSRA & _BV(ADSC)) {
  }
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    taken = queued;
    edges = 0;
    armed = on;
  }
  return seen;
}

static const void *read_adc() {
  uint16_t index;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { expose(0); }
  while (queued == taken) {
  }
  return wait_trigger(&index);
}

static bool configure(spcam_settings *settings) {
  double count = settings->exposure_us / CONVERSION_US + 0.5;
  if (count > MAX_CONVERSIONS) return false;
  conversions = count < 1 ? 1 : count;
  settings->exposure_us = conversions * CONVERSION_US;
  settings->period_s = fmax((SETTLE_CONVERSIONS + conversions + 1) * CONVERSION_US * 1e-6, LINE_S);
  return true;
}

static int read_byte() { return Serial.read(); }

static void write_byte(uint8_t byte) { Serial.write(byte); }

void setup() {
  Serial.begin(BAUD);
  analogRead(LIGHT_PIN);  // selects the pin and the reference, and gets the slow first conversion done
  ADCSRA |= _BV(ADIF) | _BV(ADIE);
  pinMode(TRIGGER_PIN, INPUT_PULLUP);  // a loose wire then gives no edges, not random ones
  attachInterrupt(digitalPinToInterrupt(TRIGGER_PIN), on_edge, TRIGGER_EDGE);

  board.name = "Arduino detector";
  board.identity = IDENTITY;
  board.boot_id = ++boots;
  board.channels = 1;
  board.format = SPCAM_UINT16;
  board.power_up.high = 1023 * 64.0;
  board.power_up.white = board.power_up.gain = NAN;
  board.power_up.exposure_us = 4 * CONVERSION_US;
  board.slots = SLOTS;
  board.slot_bytes = SLOT_BYTES;
  board.inbox = inbox;
  board.outbox = outbox;
  board.outbox_bytes = sizeof outbox;
  board.read_byte = read_byte;
  board.write_byte = write_byte;
  board.read_adc = read_adc;
  board.configure = configure;
  board.arm = arm;
  board.wait_trigger = wait_trigger;
  spcam_init(&core, &board);
}

void loop() { spcam_poll(&core); }
