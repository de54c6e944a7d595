"""RTCM 3 messages, by RTCM 10403.3. DJI's PPKRAW.bin holds them too."""
