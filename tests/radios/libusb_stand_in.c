// Stands in for libusb, with one RTL-SDR V3 on its bus, so that Debian's real librtlsdr and
// SoapyRTLSDR run above it. What the chips do with their registers is inferred from what librtlsdr
// writes to them; no real dongle was compared.
//
// The antenna hears noise, one ray of a sweep and a GPS pulse. The host's clock is UTC.
//
// Environment:
//   STAND_IN_FAULTS   a folder. While it holds a file named unplugged, denied, busy or usb2, that is so
//   STAND_IN_ID       vendor:product, to be taken for another radio as far as opening it
//   STAND_IN_SWEEP    rate_hz_per_s,period_s,start_hz,delay_s: it leaves start_hz at each whole period
#include <complex.h>
#include <libusb-1.0/libusb.h>
#include <math.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

typedef long double Seconds;

static Seconds now(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return time.tv_sec + time.tv_nsec * 1e-9L;
}

static bool has_fault(const char *name) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("STAND_IN_FAULTS"), name);
    return access(path, F_OK) == 0;
}

// Guards the chip and the queue of transfers.
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

// ---- The RTL2832U in direct sampling. One crystal drives its resampler and its mixer.

static const double CRYSTAL_HZ = 28.8e6 * (1 + 20e-6);
// Both divide the crystal by a fraction of 22 bits.
enum { FRACTION = 1 << 22 };
// Registers of the demodulator's page 1, most significant byte first.
enum { MIXER = 0x19, MIXER_BYTES = 3, RESAMPLER = 0x9f, RESAMPLER_BYTES = 4 };

static struct {
    uint8_t registers[256 + 2];
    double center_hz, earlier_center_hz;
    Seconds tuned_at;
} chip;

static uint32_t register_value(int address, int bytes) {
    uint32_t value = 0;
    for (int i = 0; i < bytes; i++) value = value << 8 | chip.registers[address + i];
    return value;
}

static double sample_rate_hz(void) {
    const uint32_t ratio = register_value(RESAMPLER, RESAMPLER_BYTES);
    // The register has 28 bits, and its highest counts for the next as well.
    return CRYSTAL_HZ * FRACTION / (ratio | (ratio & 1 << 27) << 1);
}

static void write_registers(int address, const uint8_t *data, int length) {
    memcpy(chip.registers + address, data, length);
    if (address == MIXER + MIXER_BYTES - 1) {
        chip.earlier_center_hz = chip.center_hz;
        chip.center_hz = CRYSTAL_HZ * (-register_value(MIXER, MIXER_BYTES) % FRACTION) / FRACTION;
        chip.tuned_at = now();
    }
}

// The R820T is bypassed, but must answer. It sends each byte backwards.
static void read_tuner(uint8_t *data, int length) {
    enum { IDENTITY = 0x69, PLL_LOCKED = 0x02, CALIBRATED = 0x14 };
    const uint8_t status[] = {IDENTITY, 0, PLL_LOCKED, 0, CALIBRATED};
    memcpy(data, status, length < (int)sizeof status ? length : (int)sizeof status);
}

// ---- The antenna. Amplitudes are in steps of the converter.

static const double NOISE = 3, RAY = 1, PULSE = 100, PULSE_WIDTH_S = 0.1;

static struct { double rate_hz_per_s, period_s, start_hz, delay_s; } sweep = {.period_s = 1};

// `since_s` counts from when the ray was at start_hz.
static double complex ray(double since_s, double center_hz, double rate_hz) {
    const double first_hz = sweep.start_hz - center_hz;
    if (fabs(first_hz + sweep.rate_hz_per_s * since_s) > rate_hz / 2) return 0;
    const double turns = since_s * (first_hz + sweep.rate_hz_per_s * since_s / 2);
    const float angle = 2 * M_PI * (turns - (long long)turns);
    return RAY * CMPLX(cosf(angle), sinf(angle));
}

// An edge of the pulse, as the radio's filter leaves it so many samples away.
static double edge(double samples) {
    const double reach = 24;
    if (fabs(samples) >= reach) return 0;
    const double angle = 0.9 * M_PI * samples + 1e-12;
    return PULSE * sin(angle) / angle * (1 + cos(M_PI * samples / reach)) / 2;
}

// With uniform noise, from a generator quick enough for millions of samples a second.
static uint8_t digitised(double value) {
    static uint64_t state;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return 127.9 + value + NOISE * (int32_t)(state >> 32) / INT32_MAX;
}

// A transfer must last under a second.
static void receive(uint8_t *pairs, int count, Seconds first, double rate_hz) {
    const Seconds middle = first + count / rate_hz / 2;
    const double rise = (roundl(middle) - first) * rate_hz;
    const double fall = (roundl(middle - PULSE_WIDTH_S) + PULSE_WIDTH_S - first) * rate_hz;
    const double retune = (chip.tuned_at - first) * rate_hz;
    double since_s = fmodl(first - sweep.delay_s, sweep.period_s);
    for (int i = 0; i < count; i++, since_s += 1 / rate_hz) {
        if (since_s >= sweep.period_s) since_s -= sweep.period_s;
        const double center_hz = i < retune ? chip.earlier_center_hz : chip.center_hz;
        const double complex value = ray(since_s, center_hz, rate_hz) + edge(i - rise) - edge(i - fall);
        pairs[2 * i] = digitised(creal(value));
        pairs[2 * i + 1] = digitised(cimag(value));
    }
}

// ---- Finding and opening the device. Contexts, devices and handles all point at the chip.

int libusb_init(libusb_context **context) {
    const char *text = getenv("STAND_IN_SWEEP");
    if (text) sscanf(text, "%lf,%lf,%lf,%lf", &sweep.rate_hz_per_s, &sweep.period_s, &sweep.start_hz, &sweep.delay_s);
    if (context) *context = (void *)&chip;
    return LIBUSB_SUCCESS;
}

void libusb_exit(libusb_context *context) {}

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    *list = calloc(2, sizeof **list);
    if (has_fault("unplugged")) return 0;
    **list = (void *)&chip;
    return 1;
}

void libusb_free_device_list(libusb_device **list, int unreference) { free(list); }

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *descriptor) {
    *descriptor = (struct libusb_device_descriptor){.iManufacturer = 1, .iProduct = 2, .iSerialNumber = 3};
    const char *id = getenv("STAND_IN_ID");
    sscanf(id ? id : "0bda:2838", "%hx:%hx", &descriptor->idVendor, &descriptor->idProduct);
    return LIBUSB_SUCCESS;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *text, int size) {
    const char *texts[] = {"", "Realtek", "RTL2838UHIDIR", "00000001"};
    return snprintf((char *)text, size, "%s", texts[index % 4]);
}

int libusb_get_device_speed(libusb_device *device) {
    return has_fault("usb2") ? LIBUSB_SPEED_HIGH : LIBUSB_SPEED_SUPER;
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (has_fault("denied")) return LIBUSB_ERROR_ACCESS;
    *handle = (void *)&chip;
    return LIBUSB_SUCCESS;
}

int libusb_claim_interface(libusb_device_handle *handle, int interface) {
    return has_fault("busy") ? LIBUSB_ERROR_BUSY : LIBUSB_SUCCESS;
}

libusb_device *libusb_get_device(libusb_device_handle *handle) { return (void *)&chip; }
int libusb_kernel_driver_active(libusb_device_handle *handle, int interface) { return false; }
int libusb_detach_kernel_driver(libusb_device_handle *handle, int interface) { return LIBUSB_SUCCESS; }
int libusb_attach_kernel_driver(libusb_device_handle *handle, int interface) { return LIBUSB_SUCCESS; }
int libusb_release_interface(libusb_device_handle *handle, int interface) { return LIBUSB_SUCCESS; }
int libusb_reset_device(libusb_device_handle *handle) { return LIBUSB_SUCCESS; }
void libusb_close(libusb_device_handle *handle) {}

// ---- Control transfers. The index names a block of the chip, and the value an address in it.

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t value,
                            uint16_t index, unsigned char *data, uint16_t length, unsigned timeout_ms) {
    enum { READ_I2C = 0x600, TUNER_ADDRESS = 0x34, WRITE_PAGE_1 = 0x11 };
    if (has_fault("unplugged")) return LIBUSB_ERROR_NO_DEVICE;
    pthread_mutex_lock(&lock);
    if (type & LIBUSB_ENDPOINT_IN) {
        memset(data, 0, length);
        if (index == READ_I2C && value == TUNER_ADDRESS) read_tuner(data, length);
    } else if (index == WRITE_PAGE_1) {
        write_registers(value >> 8, data, length);
    }
    pthread_mutex_unlock(&lock);
    return length;
}

// ---- Bulk transfers, filled in turn and in real time. Samples that find none waiting are lost.

enum { MOST_TRANSFERS = 256, POLL_US = 1000 };

typedef struct {
    struct libusb_transfer *transfer;
    Seconds submitted_at;
    bool cancelled;
} Waiting;

static Waiting queue[MOST_TRANSFERS];
static int queued;
static Seconds next_sample_at;

struct libusb_transfer *libusb_alloc_transfer(int packets) { return calloc(1, sizeof(struct libusb_transfer)); }
void libusb_free_transfer(struct libusb_transfer *transfer) { free(transfer); }
unsigned char *libusb_dev_mem_alloc(libusb_device_handle *handle, size_t size) { return calloc(1, size); }

int libusb_dev_mem_free(libusb_device_handle *handle, unsigned char *buffer, size_t size) {
    free(buffer);
    return LIBUSB_SUCCESS;
}

// Only librtlsdr's blocking interface calls this, and SoapyRTLSDR does not use that.
int libusb_bulk_transfer(libusb_device_handle *handle, unsigned char endpoint, unsigned char *data, int length,
                         int *transferred, unsigned timeout_ms) {
    return LIBUSB_ERROR_NOT_SUPPORTED;
}

int libusb_submit_transfer(struct libusb_transfer *transfer) {
    if (has_fault("unplugged")) return LIBUSB_ERROR_NO_DEVICE;
    pthread_mutex_lock(&lock);
    const bool fits = queued < MOST_TRANSFERS;
    if (fits) queue[queued++] = (Waiting){transfer, now(), false};
    pthread_mutex_unlock(&lock);
    return fits ? LIBUSB_SUCCESS : LIBUSB_ERROR_NO_MEM;
}

int libusb_cancel_transfer(struct libusb_transfer *transfer) {
    int result = LIBUSB_ERROR_NOT_FOUND;
    pthread_mutex_lock(&lock);
    for (int i = 0; i < queued; i++) {
        if (queue[i].transfer == transfer && !queue[i].cancelled) {
            queue[i].cancelled = true;
            result = LIBUSB_SUCCESS;
        }
    }
    pthread_mutex_unlock(&lock);
    return result;
}

static struct libusb_transfer *finish(int place, enum libusb_transfer_status status) {
    struct libusb_transfer *transfer = queue[place].transfer;
    memmove(queue + place, queue + place + 1, (--queued - place) * sizeof *queue);
    transfer->status = status;
    transfer->actual_length = status == LIBUSB_TRANSFER_COMPLETED ? transfer->length : 0;
    return transfer;
}

// A transfer that has ended by now, taken off the queue; or NULL.
static struct libusb_transfer *next_ended(void) {
    for (int i = 0; i < queued; i++)
        if (queue[i].cancelled) return finish(i, LIBUSB_TRANSFER_CANCELLED);
    if (!queued) return NULL;
    if (has_fault("unplugged")) return finish(0, LIBUSB_TRANSFER_NO_DEVICE);

    const int count = queue[0].transfer->length / 2;
    const double rate_hz = sample_rate_hz();
    const Seconds first = fmaxl(next_sample_at, queue[0].submitted_at);
    if (now() < first + count / rate_hz) return NULL;
    receive(queue[0].transfer->buffer, count, first, rate_hz);
    next_sample_at = first + count / rate_hz;
    return finish(0, LIBUSB_TRANSFER_COMPLETED);
}

int libusb_handle_events_timeout_completed(libusb_context *context, struct timeval *patience, int *completed) {
    const Seconds deadline = now() + patience->tv_sec + patience->tv_usec * 1e-6;
    for (bool handled = false;;) {
        pthread_mutex_lock(&lock);
        struct libusb_transfer *transfer = next_ended();
        pthread_mutex_unlock(&lock);
        if (transfer) {
            transfer->callback(transfer);
            handled = true;
        } else if (handled || (completed && *completed) || now() >= deadline) {
            return LIBUSB_SUCCESS;
        } else {
            usleep(POLL_US);
        }
    }
}
