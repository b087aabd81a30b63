// A SoapySDR radio for tests: "driver=bench". It samples in real time, and the host clock is UTC.
//
// Arguments, all optional:
//   file=PATH       CS16 to repeat: sample k after 1970 is the file's k modulo its length. Or else
//   sweep_rate, sweep_period, sweep_start, delay   one ray of a sweep that leaves sweep_start Hz
//                   at each multiple of the period, in noise
//   pulse=AMPLITUDE an impulse on every second, in channel pulse_channel
//   stamps=pps      a counter that latches on PPS, like a USRP's; =soft counts on the host, like rtlsdr
//   gpsdo=1         with GPS sensors; gps_block is how long gps_time blocks after the edge
//   ppm, clock_factor   error of the crystal; gross error of the counter
//   utc_offset      true time less the host clock
//   latch_error     seconds added when the clock is set
//   buffer          seconds that the device holds before it overflows; mtu: most samples in one read
//   control=FOLDER  faults are planted by creating files there: overflow, lose, jump, stall, crash
//                   and hang strike once; unplug and unlocked last until they are removed
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <fcntl.h>
#include <mutex>
#include <random>
#include <sys/mman.h>
#include <thread>
#include <unistd.h>

using SoapySDR::Kwargs;
using Names = std::vector<std::string>;
using Seconds = long double;

class Bench : public SoapySDR::Device {
public:
    explicit Bench(const Kwargs &args) : args(args) {
        if (planted("unplug")) throw std::runtime_error("no device is plugged in");
        misbehave();
        speed = 1 + number("ppm", 0) * 1e-6L;
        offset = number("utc_offset", 0);
        born = now();
        if (args.count("file")) {
            const int file = open(args.at("file").c_str(), O_RDONLY);
            if (file < 0) throw std::runtime_error("cannot open the file");
            stored = lseek(file, 0, SEEK_END) / 4;
            data = (int16_t *)mmap(nullptr, stored * 4, PROT_READ, MAP_SHARED, file, 0);
            close(file);
        }
    }
    ~Bench() { if (data) munmap(data, stored * 4); }

    std::string getHardwareKey() const override { return "Bench"; }
    size_t getNumChannels(int) const override { return 2; }
    Names getStreamFormats(int, size_t) const override { return {"CS16", "CF32"}; }
    std::string getNativeStreamFormat(int, size_t, double &scale) const override { scale = 32768; return "CS16"; }
    void setSampleRate(int, size_t, double value) override { rate = std::clamp(value, 50e3, 25e6); }
    double getSampleRate(int, size_t) const override { return rate; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{50e3, 25e6}}; }
    // It claims more than it can do, and tunes in steps.
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{0, 200e6}}; }
    void setFrequency(int, size_t, double value, const Kwargs &) override {
        center = std::min(std::round(value / 250) * 250, 160e6);
    }
    double getFrequency(int, size_t) const override { return center; }
    Names listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int, size_t, const std::string &name) override { antenna = name; }
    std::string getAntenna(int, size_t) const override { return antenna; }
    Names listGains(int, size_t) const override { return {"LNA"}; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &) const override { return {0, 40}; }
    void setGain(int, size_t, const std::string &, double value) override { gain = std::clamp(value, 0., 40.); }
    double getGain(int, size_t, const std::string &) const override { return gain; }
    SoapySDR::ArgInfoList getSettingInfo() const override {
        SoapySDR::ArgInfoList list(2);
        list[0].key = "biastee";
        list[1].key = "write_only";
        return list;
    }
    void writeSetting(const std::string &key, const std::string &value) override { if (key == "biastee") bias = value; }
    std::string readSetting(const std::string &key) const override {
        if (key == "stream_arguments") return streamArguments;
        return key == "biastee" ? bias : key == "truth" ? std::to_string(center) : "";
    }

    Names listTimeSources() const override {
        if (text("stamps") != "pps") return {};
        return number("gpsdo", 0) ? Names{"internal", "external", "gpsdo"} : Names{"internal", "external"};
    }
    Names listClockSources() const override { return listTimeSources(); }
    void setTimeSource(const std::string &name) override { pulseSource = name; }
    std::string getTimeSource() const override { return pulseSource; }
    void setClockSource(const std::string &name) override { clockSource = name; }
    std::string getClockSource() const override { return clockSource; }
    bool hasHardwareTime(const std::string &what) const override {
        return text("stamps") == "pps" || (text("stamps") == "soft" && what.empty());
    }
    long long getHardwareTime(const std::string &what) const override {
        if (planted("unplug")) throw std::runtime_error("the device is gone");
        // As in an N210, the pulse that sets the clock has the old time; later USRPs give it the new.
        return counter(what == "PPS" ? std::floor(now()) : now());
    }
    void setHardwareTime(long long ns, const std::string &what) override {
        std::lock_guard<std::mutex> hold(lock);
        setAt = what == "PPS" ? std::floor(now()) + 1 : now();
        setTo = ns + std::llround(number("latch_error", 0) * 1e9);
    }
    Names listSensors() const override {
        return number("gpsdo", 0) ? Names{"gps_locked", "gps_time", "ref_locked"} : Names{};
    }
    std::string readSensor(const std::string &name) const override {
        if (name != "gps_time") return name == "gps_locked" && planted("unlocked") ? "false" : "true";
        const Seconds edge = std::floor(now()) + 1;
        pause(edge + number("gps_block", 0.15) - now());
        return std::to_string((long long)edge);
    }

    SoapySDR::Stream *setupStream(int, const std::string &format, const std::vector<size_t> &wanted, const Kwargs &extras) override {
        streamArguments = SoapySDR::KwargsToString(extras);
        floats = format == "CF32";
        channels = wanted;
        return (SoapySDR::Stream *)this;
    }
    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        start = std::floor(now());
        next = sampled();
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *, int, long long) override { return 0; }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &ns, long timeoutUs) override {
        if (planted("unplug")) return SOAPY_SDR_STREAM_ERROR;
        misbehave();
        if (strikes("stall")) { stalled = true; return SOAPY_SDR_OVERFLOW; }
        if (stalled) { pause(timeoutUs * 1e-6); return SOAPY_SDR_TIMEOUT; }
        if (strikes("overflow")) { next += std::llround(0.0371 * rate); return SOAPY_SDR_OVERFLOW; }
        if (strikes("lose")) next += std::llround(number("loss", 0.1) * rate);
        if (strikes("jump")) { std::lock_guard<std::mutex> hold(lock); setTo += 1000000000; }
        const double room = number("buffer", 2) * rate;
        if (sampled() - next > room) { next = sampled(); return SOAPY_SDR_OVERFLOW; }

        const long long count = std::min({(double)wanted, number("mtu", 1e9), room / 2, timeoutUs * 1e-6 * rate});
        pause(instant(next + count) - now());
        for (size_t i = 0; i < channels.size(); i++) {
            if (data) replay((int16_t *)buffers[i], count);
            else synthesise(buffers[i], channels[i], count);
        }
        flags = text("stamps").empty() ? 0 : SOAPY_SDR_HAS_TIME;
        ns = text("stamps") == "soft" ? std::llround(delivered * 1e9L / rate) : stamp();
        next += count;
        delivered += count;
        return count;
    }

protected:
    std::string text(const char *key) const { return args.count(key) ? args.at(key) : ""; }
    double number(const char *key, double otherwise) const { return args.count(key) ? std::stod(args.at(key)) : otherwise; }
    bool planted(const char *fault) const { return args.count("control") && !access((text("control") + "/" + fault).c_str(), F_OK); }
    bool strikes(const char *fault) const { return args.count("control") && !unlink((text("control") + "/" + fault).c_str()); }
    void misbehave() const {
        if (strikes("hang")) pause(1e6);
        if (!strikes("crash")) return;
        std::puts("about to crash");
        std::fflush(stdout);
        std::raise(SIGSEGV);
    }
    static void pause(Seconds length) { std::this_thread::sleep_for(std::chrono::duration<Seconds>(length)); }
    Seconds now() const { return std::chrono::duration<Seconds>(std::chrono::system_clock::now().time_since_epoch()).count() + offset; }
    Seconds instant(long long sample) const { return start + sample / (rate * speed); }
    long long sampled() const { return (now() - start) * rate * speed; }
    long long counter(Seconds at) const {
        std::lock_guard<std::mutex> hold(lock);
        const Seconds pace = 1e9L * speed * number("clock_factor", 1);
        return at > setAt ? setTo + std::llround((at - setAt) * pace) : std::llround((at - born) * pace);
    }
    long long stamp() const { return counter(instant(next)); }

    void replay(int16_t *out, long long count) const {
        long long at = ((long long)start * std::llround(rate) + next) % stored;
        for (long long part; count; count -= part, out += 2 * part, at = 0)
            memcpy(out, data + 2 * at, 4 * (part = std::min(count, stored - at)));
    }

    void synthesise(void *out, size_t channel, long long count) {
        const Seconds slope = number("sweep_rate", 100e3), period = number("sweep_period", 2);
        const Seconds first = number("sweep_start", 10e6), lead = std::fmod(start, period) - number("delay", 0.006);
        const double level = std::pow(10, gain / 20), pulse = channel == number("pulse_channel", 0) ? number("pulse", 0) : 0;
        for (long long n = 0; n < count; n++) {
            const Seconds t = (next + n) / (rate * speed), since = t + lead - period * std::floor((t + lead) / period);
            // One crystal drives both the converter and the oscillator.
            const Seconds turns = since * (first + slope * since / 2) - (Seconds)center / rate * (next + n);
            const double phase = 2 * M_PI * (double)(turns - std::floor(turns));
            const double ray = std::abs(first + slope * since - center) < rate / 2 ? 100 : 0;
            const double x = (double)(t - std::round(t)) * rate, u = 0.9 * M_PI * x + 1e-12;
            const double edge = std::abs(x) < 24 ? pulse * std::sin(u) / u * (1 + std::cos(M_PI * x / 24)) / 2 : 0;
            const double parts[] = {ray * std::cos(phase) + edge, ray * std::sin(phase)};
            for (int part = 0; part < 2; part++) {
                const double value = std::clamp(level * (parts[part] + noise(random)), -32768., 32767.);
                if (floats) ((float *)out)[2 * n + part] = value / 32768;
                else ((int16_t *)out)[2 * n + part] = std::lround(value);
            }
        }
    }

    const Kwargs args;
    mutable std::mutex lock;
    Seconds speed, offset, born, start = 0, setAt = INFINITY;
    long long setTo = 0, next = 0, delivered = 0, stored = 0;
    double rate = 1e6, center = 0, gain = 0;
    std::string streamArguments, antenna = "A", bias = "false", pulseSource = "internal", clockSource = "internal";
    std::vector<size_t> channels;
    bool floats = false, stalled = false;
    int16_t *data = nullptr;
    std::minstd_rand random;
    std::uniform_real_distribution<double> noise{-100, 100};
};
