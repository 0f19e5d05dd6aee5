// A SoapySDR module for the tests. What TX0 is given comes back on RX1 through a cable, and on RX0 through
// the complex gain in the setting "path". Samples come in short reads, behind a stale backlog.
// It never sleeps: the setting "waited" says how long a radio would have, and is the tests' clock.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <cmath>
#include <complex>
#include <deque>
#include <sstream>
#include <stdexcept>

using Sample = std::complex<float>;

class TestRadio : public SoapySDR::Device {
public:
    explicit TestRadio(const SoapySDR::Kwargs &args) : deaf(args.count("deaf")), outside(args.count("outside")) {}

    std::string getDriverKey() const override { return "mamovetest"; }
    std::string getHardwareKey() const override { return "loop"; }
    SoapySDR::Kwargs getHardwareInfo() const override { return {{"serial", "42"}}; }
    size_t getNumChannels(int) const override { return 2; }
    bool getFullDuplex(int, size_t) const override { return true; }
    bool hasHardwareTime(const std::string &) const override { return true; }
    long long getHardwareTime(const std::string &) const override { return 5000000000000LL; }

    std::vector<std::string> listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int way, size_t, const std::string &name) override { port[way] = name; }
    std::string getAntenna(int way, size_t) const override { return port[way]; }

    void setSampleRate(int, size_t, double value) override { rate = value; }
    double getSampleRate(int, size_t) const override { return rate; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{1.5e6, 1.5e6}, {5e6, 5e6}}; }
    void setBandwidth(int, size_t, double value) override { bandwidth = value; }
    double getBandwidth(int, size_t) const override { return bandwidth; }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 6e9}}; }
    void setFrequency(int way, size_t, double value, const SoapySDR::Kwargs &) override {
        if (!deaf) centre[way] = value;
    }
    double getFrequency(int way, size_t) const override { return centre[way]; }

    bool hasGainMode(int way, size_t) const override { return way == SOAPY_SDR_RX; }
    void setGainMode(int, size_t channel, bool on) override { automatic[channel] = on; }
    bool getGainMode(int, size_t channel) const override { return automatic[channel]; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 76}; }
    void setGain(int way, size_t channel, double value) override { gain[way][channel] = value; }
    double getGain(int way, size_t channel) const override { return gain[way][channel]; }

    void writeSetting(const std::string &key, const std::string &value) override {
        std::istringstream text(value);
        if (key == "path") text >> path;
        if (key == "overflows") text >> overflows;
    }
    std::string readSetting(const std::string &key) const override {
        if (key == "waited") return std::to_string(waited);
        if (key == "starts") return std::to_string(starts);
        if (key == "streams") return std::to_string(streams);
        return sending || inBurst ? "on" : "off";
    }

    SoapySDR::Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("CF32 only");
        if (way == SOAPY_SDR_RX) receivers = channels;
        ++streams;
        return reinterpret_cast<SoapySDR::Stream *>(way == SOAPY_SDR_RX ? &receiving : &sending);
    }
    void closeStream(SoapySDR::Stream *) override { --streams; }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return 777; }

    int activateStream(SoapySDR::Stream *stream, int flags, long long at, size_t) override {
        state(stream) = true;
        if (&state(stream) == &sending) {
            queue.clear();
            return 0;
        }
        if (receivers.size() > 1 && !((flags & SOAPY_SDR_HAS_TIME) && at > getHardwareTime("")))
            throw std::runtime_error("two channels need a start time in the future");
        delivered = 0;
        timeouts = 2;
        ++starts;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        state(stream) = false;
        if (&state(stream) == &receiving) stale = 0.06 * rate, oldPath = path;
        return 0;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &flags, long long,
                    long) override {
        if (!sending) return SOAPY_SDR_STREAM_ERROR;
        inBurst = !(flags & SOAPY_SDR_END_BURST);
        count = std::min<size_t>(count, 3001);
        const Sample *samples = static_cast<const Sample *>(buffers[0]);
        queue.insert(queue.end(), samples, samples + count);
        return count;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &flags, long long &, long) override {
        flags = 0;
        if (!receiving || timeouts-- > 0) return SOAPY_SDR_TIMEOUT;
        const bool old = stale > 0;
        count = std::min<size_t>(count, old ? 50000 : 777);
        if (old) {
            stale -= count;
        } else {
            delivered += count;
            waited += count / rate;
            // Past the 35 to 40 ms that the driver throws away, and inside the 10 ms that it keeps.
            if (overflows > 0 && delivered > 0.042 * rate) return --overflows, SOAPY_SDR_OVERFLOW;
        }
        for (size_t n = 0; n < count; ++n) {
            Sample source = 0;
            if (old || outside) {
                source = std::polar(0.5, 2 * M_PI * (5e9 + 5050 - centre[SOAPY_SDR_RX]) * clock++ / rate);
            } else if (!queue.empty()) {
                source = queue.front();
                queue.pop_front();
            }
            for (size_t row = 0; row < receivers.size(); ++row) {
                const size_t channel = receivers[row];
                const Sample through = channel ? 1 : old ? oldPath : path;
                const float level = std::pow(10, gain[SOAPY_SDR_RX][channel] / 20);
                const Sample value = source * through * level + Sample(0.05, -0.03);
                static_cast<Sample *>(buffers[row])[n] = {clip(value.real()), clip(value.imag())};
            }
        }
        return count;
    }

private:
    static bool &state(SoapySDR::Stream *stream) { return *reinterpret_cast<bool *>(stream); }
    static float clip(float value) { return std::max(-1.0f, std::min(1.0f, value)); }

    const bool deaf, outside;
    bool receiving = false, sending = false, inBurst = false, automatic[2] = {true, true};
    double waited = 0, rate = 1e6, bandwidth = 56e6, centre[2] = {600e3, 600e3}, gain[2][2] = {};
    std::string port[2] = {"A", "A"};
    std::vector<size_t> receivers;
    std::deque<Sample> queue;
    Sample path = 0.01, oldPath = 0;
    long long stale = 0, delivered = 0, clock = 0;
    int timeouts = 0, overflows = 0, starts = 0, streams = 0;
};

static SoapySDR::KwargsList findRadio(const SoapySDR::Kwargs &args) {
    return args.count("absent") ? SoapySDR::KwargsList{} : SoapySDR::KwargsList{args};
}

static SoapySDR::Device *makeRadio(const SoapySDR::Kwargs &args) {
    if (args.count("absent")) throw std::runtime_error("no such radio");
    return new TestRadio(args);
}

static SoapySDR::Registry registration("mamovetest", &findRadio, &makeRadio, SOAPY_SDR_ABI_VERSION);
