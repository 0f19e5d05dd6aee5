// Stands in for librtlsdr and libhackrf, beneath the real SoapySDR modules. The radio hears one tone, whose amplitude
// the test sets, and delivers it in packets of the real size at the real pace.
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <functional>
#include <thread>
#include <vector>

namespace {
const uint32_t PACKET_BYTES = 262144;
const int PERIOD = 20, CYCLES = 3;  // the tone lies 300 kHz above the centre, at 2 MS/s

std::atomic<double> amplitude{0};
std::atomic<bool> streaming{false};
double rate = 2e6;
uint32_t centre = 0;
int handle;
std::thread worker;

// `zero` is the byte that stands for no signal. Runs until `streaming` is cleared.
void stream(int zero, const std::function<void(uint8_t *)> &deliver) {
    using namespace std::chrono;
    std::vector<uint8_t> packet(PACKET_BYTES);
    const duration<double> span(PACKET_BYTES / 2 / rate);
    const auto start = steady_clock::now();
    for (long sent = 0; streaming; ++sent) {
        uint8_t period[2 * PERIOD];
        for (int n = 0; n < PERIOD; ++n) {
            period[2 * n] = zero + std::lround(amplitude * std::cos(2 * M_PI * CYCLES * n / PERIOD));
            period[2 * n + 1] = zero + std::lround(amplitude * std::sin(2 * M_PI * CYCLES * n / PERIOD));
        }
        for (uint32_t n = 0; n < PACKET_BYTES; ++n) packet[n] = period[(sent * PACKET_BYTES + n) % (2 * PERIOD)];
        while (streaming && steady_clock::now() < start + (sent + 1) * span) std::this_thread::sleep_for(2ms);
        if (streaming) deliver(packet.data());
    }
}

int open(void **device) { return *device = &handle, 0; }
}  // namespace

// For calls that only set something, and whose arguments make no difference here.
#define ACCEPT(name) int name() { return 0; }

extern "C" {
void set_amplitude(double steps) { amplitude = steps; }

uint32_t rtlsdr_get_device_count() { return 1; }
const char *rtlsdr_get_device_name(uint32_t) { return "Stand-in"; }
int rtlsdr_get_device_usb_strings(uint32_t, char *maker, char *product, char *serial) {
    for (char *text : {maker, product, serial}) std::strcpy(text, "1");
    return 0;
}
int rtlsdr_open(void **device, uint32_t) { return open(device); }
int rtlsdr_get_tuner_type(void *) { return 5; }  // R820T
int rtlsdr_get_tuner_gains(void *, int *tenths) {
    if (tenths) tenths[0] = 0, tenths[1] = 496;
    return 2;
}
int rtlsdr_set_center_freq(void *, uint32_t hertz) { return centre = hertz, 0; }
uint32_t rtlsdr_get_center_freq(void *) { return centre; }
int rtlsdr_set_sample_rate(void *, uint32_t hertz) { return rate = hertz, 0; }
uint32_t rtlsdr_get_sample_rate(void *) { return rate; }
int rtlsdr_reset_buffer(void *) { return streaming = true, 0; }
int rtlsdr_read_async(void *, void (*callback)(uint8_t *, uint32_t, void *), void *context, uint32_t, uint32_t) {
    stream(127, [=](uint8_t *packet) { callback(packet, PACKET_BYTES, context); });
    return 0;
}
int rtlsdr_cancel_async(void *) { return streaming = false, 0; }
ACCEPT(rtlsdr_close) ACCEPT(rtlsdr_get_freq_correction) ACCEPT(rtlsdr_get_index_by_serial) ACCEPT(rtlsdr_get_tuner_gain)
ACCEPT(rtlsdr_set_agc_mode) ACCEPT(rtlsdr_set_bias_tee) ACCEPT(rtlsdr_set_direct_sampling)
ACCEPT(rtlsdr_set_freq_correction) ACCEPT(rtlsdr_set_offset_tuning) ACCEPT(rtlsdr_set_testmode)
ACCEPT(rtlsdr_set_tuner_bandwidth) ACCEPT(rtlsdr_set_tuner_gain) ACCEPT(rtlsdr_set_tuner_gain_mode)
ACCEPT(rtlsdr_set_tuner_if_gain)

struct DeviceList { char **serials; int *boards, *indices, count; void **usb_devices; int usb_count; };
struct Transfer { void *device; uint8_t *buffer; int size, valid; void *rx_context, *tx_context; };

DeviceList *hackrf_device_list() {
    static DeviceList list{nullptr, nullptr, nullptr, 1, nullptr, 1};
    return &list;
}
int hackrf_device_list_open(DeviceList *, int, void **device) { return open(device); }
int hackrf_open_by_serial(const char *, void **device) { return open(device); }
int hackrf_board_id_read(void *, uint8_t *board) { return *board = 2, 0; }
const char *hackrf_board_id_name(int) { return "HackRF One"; }
const char *hackrf_error_name(int) { return "error"; }
int hackrf_version_string_read(void *, char *text, uint8_t) { return std::strcpy(text, "1"), 0; }
int hackrf_board_partid_serialno_read(void *, uint32_t *words) { return std::memset(words, 0, 6 * 4), 0; }
int hackrf_si5351c_read(void *, uint16_t, uint16_t *value) { return *value = 0x51, 0; }
uint32_t hackrf_compute_baseband_filter_bw(uint32_t hertz) { return hertz; }
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hertz) { return hertz; }
int hackrf_set_sample_rate(void *, double hertz) { return rate = hertz, 0; }
int hackrf_is_streaming(void *) { return streaming; }
int hackrf_start_rx(void *device, int (*callback)(Transfer *), void *context) {
    streaming = true;
    worker = std::thread(stream, 0, [=](uint8_t *packet) {
        Transfer transfer{device, packet, PACKET_BYTES, PACKET_BYTES, context, nullptr};
        callback(&transfer);
    });
    return 0;
}
int hackrf_stop_rx(void *) {
    streaming = false;
    if (worker.joinable()) worker.join();
    return 0;
}
int hackrf_close(void *device) { return hackrf_stop_rx(device); }
ACCEPT(hackrf_device_list_free) ACCEPT(hackrf_exit) ACCEPT(hackrf_init) ACCEPT(hackrf_set_amp_enable)
ACCEPT(hackrf_set_antenna_enable) ACCEPT(hackrf_set_baseband_filter_bandwidth) ACCEPT(hackrf_set_freq)
ACCEPT(hackrf_set_lna_gain) ACCEPT(hackrf_set_txvga_gain) ACCEPT(hackrf_set_vga_gain) ACCEPT(hackrf_start_tx)
ACCEPT(hackrf_stop_tx)
}
